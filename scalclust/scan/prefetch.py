"""Read on another thread, so that reading overlaps computing.

The queue between the two is bounded, so memory stays fixed however slow the consumer is. Closing
takes care: the thread may be waiting on a full queue, on a slow query, or on a server that is gone.
"""

import queue
import threading
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any, Generic, Self, TypeVar

Item = TypeVar("Item")
_POLL_SECONDS = 0.1
_GENTLE_TRIES = 2  # to cancel the query, before its connection is broken
_SECONDS_A_TRY = 0.5


class Prefetch(Generic[Item]):
    """Runs a generator ahead of its consumer. An error is raised in the consumer, in its turn.

    `cancel` is a `Table.cancel`. With `depth` 0 there is no thread.
    """

    def __init__(
        self, items: Generator[Item, None, None], cancel: Callable[[bool], None], depth: int = 16
    ) -> None:
        self._items = items
        self._cancel = cancel
        # Each entry is an item or an error. The end of the items is a StopIteration.
        self._queue: queue.Queue[tuple[Any, BaseException | None]] = queue.Queue(depth)
        self._closing = threading.Event()
        self._thread = None
        if depth:
            self._thread = threading.Thread(
                target=self._produce, name="scalclust-read", daemon=True
            )
            self._thread.start()

    def _produce(self) -> None:
        try:
            with closing(self._items):
                for item in self._items:
                    if not self._put(item, None):
                        return
            self._put(None, StopIteration())
        except BaseException as error:
            self._put(None, error)

    def _put(self, item: Item | None, error: BaseException | None) -> bool:
        """Wait for room in the queue, and say whether to go on producing."""
        if not self._closing.is_set():
            self._queue.put((item, error))
        return not self._closing.is_set()

    def poll(self) -> Item | None:
        """The next item, or None after a short wait. Raises StopIteration at the end."""
        if self._thread is None:
            return next(self._items)
        try:
            item, error = self._queue.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return None
        if error:
            raise error
        found: Item = item
        return found

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Item:
        item = None
        while item is None:
            item = self.poll()
        return item

    def close(self) -> None:
        if self._thread is None:
            self._items.close()
            return
        self._closing.set()
        while not self._queue.empty():  # frees a thread that waits for room
            self._queue.get()
        self._thread.join(_POLL_SECONDS)
        tries = 0
        while self._thread.is_alive():
            by_force = tries >= _GENTLE_TRIES
            self._cancel(by_force)
            tries += 1
            self._thread.join(_SECONDS_A_TRY)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
