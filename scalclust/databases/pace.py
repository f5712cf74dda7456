"""How many rows a statement may take, so that it ends well within a time limit."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

# Both for each second of the limit. The most is what a slow UPDATE does in a fraction of one, so
# a run of statements that had nothing to change cannot lead to one that is too long.
_FIRST_ROWS = 100
_MOST_ROWS = 20_000
_LEAST_FIRST_ROWS = 16
_AIM = 1 / 8  # of the limit, which leaves room for a server that is suddenly busy
_MOST_GROWTH = 2
_RETREAT = 4


class Pace:
    """It starts small, and follows the time that each statement takes."""

    def __init__(self, seconds: float, most_rows: float = math.inf) -> None:
        self._seconds = seconds
        first = max(seconds * _FIRST_ROWS, _LEAST_FIRST_ROWS)
        self._most = int(min(max(seconds * _MOST_ROWS, first), most_rows))
        self.rows = self._least = int(min(first, self._most))
        # What a statement costs however few rows it takes, as when a view must be computed whole.
        self._overhead = math.inf

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Around the work on `rows` rows."""
        started = time.monotonic()
        yield
        self.took(time.monotonic() - started)

    def took(self, seconds: float) -> None:
        self._overhead = min(self._overhead, seconds)
        wanted = max(self._seconds * _AIM, self._overhead / 2)
        allowed = min(wanted, (self._seconds - self._overhead) / 2)
        spent = seconds - self._overhead
        growth = _MOST_GROWTH if spent * _MOST_GROWTH <= allowed else allowed / (spent or 1)
        self.rows = min(max(int(self.rows * growth), self._least), self._most)

    def retreat(self) -> None:
        """After a statement that ran past the limit."""
        self.rows = max(self.rows // _RETREAT, 1)
        self._most = max(self._most // 2, self.rows)
        self._least = min(self._least, self.rows)
