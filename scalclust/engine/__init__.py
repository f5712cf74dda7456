"""The summary of a scan's rows, and the loop that makes it. No SQL and no I/O.

Start at `loop`, which puts the other modules together. docs/method.md explains the method.
"""
