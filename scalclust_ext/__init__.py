"""Compiled loops. They hold no policy and trust their callers in `scalclust` to size arrays."""
