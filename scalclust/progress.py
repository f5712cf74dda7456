"""How far a scan or a labelling pass has come."""

import time
from collections.abc import Callable
from dataclasses import dataclass

_SECONDS_BETWEEN_REPORTS = 0.1
# Keeps the rate finite when the clock has not moved yet.
_SHORTEST_SECONDS = 1e-6


@dataclass(frozen=True)
class Progress:
    """What a progress callback receives. `phase` is scanning, fitting or labelling."""

    phase: str
    rows: int
    total_rows: int | None  # an estimate
    rows_per_second: float
    seconds_left: float | None
    pass_number: int = 1  # from 2 in the further passes of --passes, each of which counts anew


ProgressCallback = Callable[[Progress], object]


class Meter:
    """Turns row counts into `Progress`, and passes it on a few times a second.

    `rows` were done before the meter started, by an earlier sitting, and are left out of the rate.
    """

    def __init__(
        self,
        callback: ProgressCallback | None,
        total: int | None,
        rows: int = 0,
        pass_number: int = 1,
    ) -> None:
        self.total = total
        self.started = time.monotonic()
        self.latest = Progress("", rows, total, 0.0, None, pass_number)
        self._callback = callback
        self._rows_at_start = rows
        self._reported_at = 0.0
        self._pass_number = pass_number

    def update(self, phase: str, rows: int, *, force: bool = False) -> None:
        """Report the count, unless the last report was a moment ago and this one is no news."""
        now = time.monotonic()
        is_due = now - self._reported_at >= _SECONDS_BETWEEN_REPORTS
        if not (force or is_due or self._is_news(phase, rows)):
            return
        self.latest = self._progress(phase, rows, now)
        self._reported_at = now
        if self._callback:
            self._callback(self.latest)

    def _is_news(self, phase: str, rows: int) -> bool:
        """Whether a new phase has begun, or the first rows have come."""
        had_no_rows = self.latest.rows == self._rows_at_start
        return phase != self.latest.phase or (had_no_rows and rows != self._rows_at_start)

    def _progress(self, phase: str, rows: int, now: float) -> Progress:
        seconds = max(now - self.started, _SHORTEST_SECONDS)
        rate = (rows - self._rows_at_start) / seconds
        # An estimate that the count has passed is of no use.
        if self.total is None or self.total < rows:
            return Progress(phase, rows, None, rate, None, self._pass_number)
        seconds_left = (self.total - rows) / rate if rate else None
        return Progress(phase, rows, self.total, rate, seconds_left, self._pass_number)
