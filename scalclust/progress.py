"""How far a scan or a labelling pass has come."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """What a progress callback receives. `phase` is scanning, fitting or labelling."""

    phase: str
    rows: int
    total_rows: int | None  # an estimate
    rows_per_second: float
    seconds_left: float | None


ProgressCallback = Callable[[Progress], object]


class Meter:
    """Turns row counts into `Progress`, and passes it on a few times a second."""

    def __init__(self, callback: ProgressCallback | None, total: int | None, rows: int = 0) -> None:
        self.callback, self.total, self.first_rows = callback, total, rows
        self.started = time.monotonic()
        self.reported = 0.0
        self.latest = Progress("", rows, total, 0.0, None)

    def update(self, phase: str, rows: int, *, force: bool = False) -> None:
        now = time.monotonic()
        is_news = phase != self.latest.phase or self.latest.rows == self.first_rows != rows
        if not force and not is_news and now - self.reported < 0.1:
            return
        rate = (rows - self.first_rows) / max(now - self.started, 1e-6)
        total = self.total if self.total is not None and self.total >= rows else None
        left = (total - rows) / rate if total is not None and rate else None
        self.latest, self.reported = Progress(phase, rows, total, rate, left), now
        if self.callback:
            self.callback(self.latest)
