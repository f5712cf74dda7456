"""Read on another thread, so that reading overlaps computing."""

import queue
import threading
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any, Generic, Self, TypeVar

Item = TypeVar("Item")
_POLL_SECONDS = 0.1
_GENTLE_TRIES = 2


class Prefetch(Generic[Item]):
    """Runs a generator ahead of its consumer. An error is raised in the consumer, in its turn.

    `cancel` is a `Table.cancel`. With `depth` 0 there is no thread.
    """

    def __init__(
        self, items: Generator[Item, None, None], cancel: Callable[[bool], None], depth: int = 16
    ) -> None:
        self._items, self._cancel = items, cancel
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
        while (item := self.poll()) is None:
            pass
        return item

    def close(self) -> None:
        if self._thread is None:
            self._items.close()
            return
        self._closing.set()
        while not self._queue.empty():
            self._queue.get()
        self._thread.join(_POLL_SECONDS)
        tries = 0
        while self._thread.is_alive():
            self._cancel(tries >= _GENTLE_TRIES)
            tries += 1
            self._thread.join(5 * _POLL_SECONDS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
