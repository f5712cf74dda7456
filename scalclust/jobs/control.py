"""Steering a run from another thread or a signal handler."""

from collections import deque
from dataclasses import replace
from typing import Any

from scalclust.errors import OptionError
from scalclust.options import Options
from scalclust.progress import Progress
from scalclust.settings import flag
from scalclust.store.run import Run

ADJUSTABLE = (
    *("stop", "tolerance", "patience", "stop_when"),
    *("discard", "discard_share", "confidence", "discard_threshold", "discard_radius"),
    *("subclusters", "density_limit", "min_subcluster_size"),
)


class Control:
    """Plain attributes and no locks, so that a signal handler may use it.

    The job sets `run`, `progress` and `is_working`. Of `run`, other threads may read what is
    replaced whole and never changed: status, options, source and engine.glimpse.
    """

    def __init__(self) -> None:
        self.run: Run | None = None
        self.progress: Progress | None = None
        self.is_working = False  # while set, a request to stop leads to a saved model
        self.is_watched = False
        self.paused = False
        self.stopping = False
        self._changes: deque[Options] = deque(maxlen=1)

    def stop(self) -> None:
        """Save and end, as Ctrl-C does."""
        self.stopping = True

    @property
    def options(self) -> Options:
        """Those in force, with any change that the job has yet to take up."""
        assert self.run is not None
        pending = list(self._changes)
        return pending[0] if pending else self.run.options

    def change(self, values: dict[str, Any]) -> None:
        """Raises OptionError, and changes nothing, if a value will not do."""
        if self.run is None or not self.is_working:
            raise OptionError("No scan is going on, so there is nothing to change.")
        if fixed := next((name for name in values if name not in ADJUSTABLE), None):
            raise OptionError(f"{flag(fixed)} cannot be changed during a run.")
        options = replace(self.options, **values)
        self.run.engine.budget_for(options, self.run.engine.layout)
        self._changes.append(options)

    def apply_changes(self, run: Run) -> None:
        pending = list(self._changes)
        if pending and pending[0] is not run.options:
            run.engine.configure(pending[0])
