"""The life of a run.

A run is RUNNING while a scan is at work on it. The scan ends as COMPLETE, when it has read all that
it planned to, or as CONVERGED, when the model settled before that. Either way the run is finished.
A scan that is stopped leaves the run SUSPENDED, and so does one that is killed. `resume` sets it
running again.

Only a finished run can be updated. The update is a new scan on top of the old rows, and it goes
through the same statuses.
"""

from dataclasses import dataclass, replace
from enum import StrEnum

from scalclust.errors import ModelFileError


class Status(StrEnum):
    """The values are those in JSON and in model files."""

    RUNNING = "running"
    SUSPENDED = "suspended"
    COMPLETE = "complete"
    CONVERGED = "converged"

    @property
    def is_finished(self) -> bool:
        return self in (Status.COMPLETE, Status.CONVERGED)


@dataclass(frozen=True)
class Life:
    """Each method gives the next step. It is never changed, so any thread may read it."""

    status: Status = Status.RUNNING
    rows_before: int = 0  # that had been read when the latest update began

    @property
    def is_finished(self) -> bool:
        return self.status.is_finished

    @property
    def is_update(self) -> bool:
        """Whether the latest scan, ended or not, adds to the rows of a finished model."""
        return self.rows_before > 0

    def scanning(self) -> "Life":
        assert not self.is_finished, "a finished run goes on only as an update"
        return replace(self, status=Status.RUNNING)

    def ended(self, status: Status) -> "Life":
        assert self.status is Status.RUNNING, "only a scan that is running can end"
        return replace(self, status=status)

    def abandoned(self) -> "Life":
        """When no process is at work on it. A killed run's checkpoint still says RUNNING."""
        return self.ended(Status.SUSPENDED) if self.status is Status.RUNNING else self

    def updating(self, rows_read: int) -> "Life":
        if not self.is_finished:
            raise ModelFileError(
                "The model is unfinished. Run `scalclust resume` on it before `update`."
            )
        return Life(Status.RUNNING, rows_read)
