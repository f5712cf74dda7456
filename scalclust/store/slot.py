"""A model's place, in a file or in a database, and what either kind must be able to do.

A slot holds a finished model, the checkpoint of a newer run that is unfinished, or both. One run at
a time may write to it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from datetime import datetime
from typing import Any

from scalclust.errors import ModelFileError
from scalclust.store.run import Run

# `show` takes the lock for an instant to see whether a run has it.
LOCK_TRIES = 10
LOCK_WAIT_SECONDS = 0.02


class Slot(ABC):
    name: str  # as the user gave it
    version: int | None = None  # of the model that was last read or saved, where there are several
    held_a_model = False  # whether the run that has locked it found a finished one
    takes_checkpoints = True  # whether it can be written while a scan is reading

    @abstractmethod
    def locked(self) -> AbstractContextManager[None]:
        """Around a run that will write here. Raises if another is at work."""

    @abstractmethod
    def claim(self, overwrite: bool) -> None:
        """Refuse to start a new run where that would lose something."""

    def check_builds_on(self, address: str) -> None:  # noqa: B027
        """Raise if this is a version that a later one has replaced since it was read."""

    @abstractmethod
    def finished(self) -> Run | None:
        """The latest finished model, if there is one."""

    @abstractmethod
    def unfinished(self) -> Run | None:
        """The checkpoint, if there is one."""

    @abstractmethod
    def to_resume(self) -> Run:
        """The newest run, which is the unfinished one if there are two."""

    @abstractmethod
    def to_use(self) -> Run:
        """The finished model if there is one, and otherwise the checkpoint."""

    @abstractmethod
    def to_show(self) -> Run:
        """The run in progress, if there is one."""

    @abstractmethod
    def save(self, run: Run) -> None:
        """Atomic. A finished run takes the place of any checkpoint."""

    @abstractmethod
    def amend(
        self,
        version: int | None,
        change: Callable[[Run], Run],
        *,
        has_lock: bool,
        may_upgrade: bool,
    ) -> None:
        """Change the finished model in its place, atomically, and leave any checkpoint alone.

        It raises if the model is read-only, if another run is at work or has replaced it, or if it
        has an older format and not `may_upgrade`. It never makes such a run fail.
        """

    @abstractmethod
    def discard_unfinished(self) -> None: ...

    @abstractmethod
    def history(self) -> list[dict[str, Any]]:
        """A `history_entry` for all that it holds, oldest first."""

    @abstractmethod
    def address(self, version: int | None) -> str:
        """The name of this very model, which means the same in any folder or session."""

    @abstractmethod
    def command(self, verb: str) -> str:
        """The command that does this to the model, quoted for a shell."""

    def _in_use(self) -> ModelFileError:
        return ModelFileError(
            f"Another run is writing {self.name}. Wait for it, or pass another --model."
        )

    def _is_being_replaced(self) -> ModelFileError:
        return ModelFileError(f"Another run is writing {self.name}, or has just replaced it.")

    def _has_unfinished_run(self) -> ModelFileError:
        return ModelFileError(
            f"{self.name} has an unfinished run. Continue it with "
            f"`{self.command('resume')}`, or start again with --overwrite."
        )

    def _newer_run_warning(self) -> str:
        return f"A newer run is unfinished; `{self.command('resume')}` continues it."


def no_checkpoint_yet() -> ModelFileError:
    return ModelFileError("The run has yet to write its first checkpoint. Try again shortly.")


def history_entry(run: Run, version: int | None, saved_at: datetime) -> dict[str, Any]:
    """`saved_at` is in UTC. A checkpoint has no version."""
    figures = run.predictor().figures(run.fitted.energy) if run.result else {}
    return {
        "version": version,
        "saved_at": saved_at.strftime("%Y-%m-%dT%H:%M:%SZ"),
        "status": run.life.abandoned().status.value,
        "algorithm": run.options.algorithm,
        "k": len(run.result.ids) if run.result else 0,
        "rows_used": run.tally.rows_used,
        "sse": figures.get("sse"),
    }
