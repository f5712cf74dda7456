"""Compiled loops. They hold no policy and trust their callers in `scalclust` to size arrays.

Bounds checks are compiled out, and most loops run without the GIL. A function writes its answer to
arrays that the caller passes in. Where it takes `isa`, that picks the instruction set of the inner
loops, which are in loops.h; inside a function, `run` is the table of those loops.
"""
