"""Tells open pages that the run has ended, and holds up the exit no longer than that takes.

A page always has a request waiting here, so the news reaches it at once and not at its next poll.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_POLL_SECONDS = 1.0
# A page that has had an answer asks again within this, or else it was closed.
_RETURN_SECONDS = 0.3
_LONGEST_DELAY_SECONDS = 2.0


class EndNotice:
    def __init__(self) -> None:
        self.has_come = False
        self.failed = False
        self._changed = threading.Condition()
        self._listeners = 0
        self._expected_until = 0.0

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Around a page's request, until its answer is sent."""
        with self._changed:
            self._listeners += 1
            self._expected_until = 0.0
        try:
            yield
        finally:
            with self._changed:
                self._listeners -= 1
                self._changed.notify_all()

    def wait(self) -> None:
        """Until the run ends or the page is due fresh figures."""
        with self._changed:
            self._changed.wait_for(lambda: self.has_come, _POLL_SECONDS)

    def expect_return(self) -> None:
        """A page is being told that the run goes on, so it will ask again."""
        with self._changed:
            self._expected_until = time.monotonic() + _RETURN_SECONDS

    def announce(self, failed: bool) -> None:
        """Returns once every open page has been told, or has had its chance."""
        deadline = time.monotonic() + _LONGEST_DELAY_SECONDS
        with self._changed:
            self.failed = failed
            self.has_come = True
            self._changed.notify_all()
            while True:
                until = deadline if self._listeners else min(self._expected_until, deadline)
                left = until - time.monotonic()
                if left <= 0:
                    return
                self._changed.wait(left)
