"""Steering a run from another thread or a signal handler."""

from collections import deque
from dataclasses import replace
from typing import Any

from scalclust.engine.glimpse import Glimpse
from scalclust.engine.summaries import Summaries
from scalclust.errors import OptionError
from scalclust.options import Options
from scalclust.progress import Progress
from scalclust.settings import flag
from scalclust.store.account import Account
from scalclust.store.run import Run

# The options that may change during a scan: those of stopping, of discarding and of compression.
ADJUSTABLE = (
    *("stop", "tolerance", "patience", "stop_when"),
    *("discard", "discard_share", "confidence", "discard_threshold", "discard_radius"),
    *("subclusters", "density_limit", "min_subcluster_size"),
)


class Control:
    """Plain attributes and no locks, so that a signal handler may use it.

    The job sets `run`, `progress` and `is_working`. Other threads leave `run` alone, and read
    `account`, `glimpse` and `options`, which hold only what is replaced whole and never changed.
    """

    def __init__(self) -> None:
        self.run: Run | None = None
        self.progress: Progress | None = None
        self.is_working = False  # while set, a request to stop leads to a saved model
        self.is_watched = False  # by a monitor
        self.has_skipped_wait = False  # whether a signal ended only the wait for its page
        self.paused = False
        self.stopping = False
        self._changes: deque[Options] = deque(maxlen=1)

    def stop(self) -> None:
        """Save and end, as Ctrl-C does."""
        self.stopping = True

    @property
    def _started_run(self) -> Run:
        assert self.run is not None
        return self.run

    def account(self) -> Account:
        return self._started_run.account()

    def points(self) -> Summaries:
        """See `Run.points`. Only once the job has finished with the run."""
        return self._started_run.points()

    @property
    def glimpse(self) -> Glimpse | None:
        return self._started_run.engine.glimpse

    @property
    def options(self) -> Options:
        """Those in force, with any change that the job has yet to take up."""
        pending = list(self._changes)
        return pending[0] if pending else self._started_run.options

    def change(self, values: dict[str, Any]) -> None:
        """Raises OptionError, and changes nothing, if a value will not do."""
        if self.run is None or not self.is_working:
            raise OptionError("No scan is going on, so there is nothing to change.")
        for name in values:
            if name not in ADJUSTABLE:
                raise OptionError(f"{flag(name)} cannot be changed during a run.")
        options = replace(self.options, **values)
        self.run.engine.check_options(options)
        self._changes.append(options)

    def apply_changes(self, run: Run) -> None:
        """For the job to call between batches."""
        pending = list(self._changes)
        if pending and pending[0] is not run.options:
            run.engine.configure(pending[0])
