"""Tells open pages that the run has ended, and holds up the exit no longer than that takes.

A page always has a request waiting here, so the news reaches it at once and not at its next poll.
A run may also be over before its page has been opened, or has loaded. It then waits a little.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_POLL_SECONDS = 1.0
# A page that has had an answer asks again within this, or else it was closed.
_RETURN_SECONDS = 0.3
_LONGEST_DELAY_SECONDS = 2.0
_LOADING_SECONDS = 10.0  # a page is megabytes of script, and shares its cores with the run


class EndNotice:
    def __init__(self, opening_seconds: float = 0) -> None:
        """The user has `opening_seconds` from now to open the page."""
        self.has_come = False
        self.failed = False
        self._changed = threading.Condition()
        self._listeners = 0
        self._is_closing = False
        self._expected_until = 0.0
        self._loading_seconds = _LOADING_SECONDS if opening_seconds else 0
        self._awaited_until = time.monotonic() + opening_seconds

    @contextmanager
    def listening(self, is_page: bool) -> Iterator[None]:
        """Around a request for figures, until its answer is sent."""
        with self._changed:
            self._listeners += 1
            self._expected_until = 0.0
            if is_page:
                self._awaited_until = 0.0
                self._changed.notify_all()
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

    def expect_page(self) -> None:
        """A page is being sent, and will ask for figures once it has loaded."""
        with self._changed:
            if not self._is_closing:
                loaded_by = time.monotonic() + self._loading_seconds
                self._awaited_until = max(self._awaited_until, loaded_by)
            self._is_closing = self.has_come  # so that reloading cannot put off the exit for ever

    def announce(self, failed: bool) -> None:
        with self._changed:
            self.failed = failed
            self.has_come = True
            self._changed.notify_all()

    @property
    def seconds_to_wait(self) -> float:
        """At most, for a page that has yet to ask for figures."""
        return max(self._awaited_until - time.monotonic(), 0)

    def await_new_page(self) -> None:
        with self._changed:
            while left := self.seconds_to_wait:
                self._changed.wait(left)

    def await_open_pages(self) -> None:
        """Returns once every open page has been told, or has had its chance."""
        deadline = time.monotonic() + max(_LONGEST_DELAY_SECONDS, self._loading_seconds)
        with self._changed:
            while True:
                until = deadline if self._listeners else min(self._expected_until, deadline)
                left = until - time.monotonic()
                if left <= 0:
                    return
                self._changed.wait(left)
