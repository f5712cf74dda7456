"""Whole processes, timed in turn beside their peers. See docs/benchmarks.md."""
