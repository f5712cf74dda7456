"""Threads and instruction sets."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from scalclust.errors import OptionError
from scalclust_ext.search import instruction_sets

Item = TypeVar("Item")
Result = TypeVar("Result")

_limit: ContextVar[int | None] = ContextVar("threads", default=None)


def isa() -> int:
    """The widest instruction set here, unless SCALCLUST_ISA names another."""
    return _isa_named(os.environ.get("SCALCLUST_ISA"))


@cache
def _isa_named(name: str | None) -> int:
    available = instruction_sets()
    if name and name not in available:
        raise OptionError(f"SCALCLUST_ISA is {name!r}; this machine has {', '.join(available)}.")
    return available.index(name or available[-1])


@cache
def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    token = _limit.set(threads)
    try:
        yield
    finally:
        _limit.reset(token)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    # One for each process id, because a forked child has none of its parent's threads.
    return ThreadPoolExecutor(max(cores(), 4), "scalclust-kernel")


def parallel(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`work` on each item, with results in order. A nested call stays on its own thread."""
    helpers = min(_limit.get() or cores(), len(items)) - 1
    if helpers < 1:
        return [work(item) for item in items]
    results: list[Any] = [None] * len(items)
    pending = list(reversed(range(len(items))))

    def drain() -> None:
        with thread_limit(1):
            while True:
                try:
                    index = pending.pop()
                except IndexError:
                    return
                results[index] = work(items[index])

    futures = [_pool(os.getpid()).submit(drain) for _ in range(helpers)]
    try:
        drain()
    finally:
        pending.clear()
        started = [future for future in futures if not future.cancel()]
        wait(started)
    for future in started:
        future.result()
    return results


def chunks(count: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, max(size, 1))]
