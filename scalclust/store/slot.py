"""A model's place on disk: the file, the checkpoint beside it, and the lock of the run at work.

A run checkpoints to PATH itself, unless PATH holds a finished model. Then it checkpoints to
PATH.partial, and replaces the model only once it has finished too.
"""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from scalclust.errors import ModelFileError
from scalclust.store.documents import read_run, write_run
from scalclust.store.run import Run, log

SUFFIX = ".scalclust"
# `show` takes the lock for an instant to see whether a run has it.
_LOCK_TRIES = 10
_LOCK_WAIT_SECONDS = 0.02
_OWNER_ONLY = 0o600


def read_model(path: Path) -> Run:
    try:
        with path.open("rb") as file:
            return read_run(file, str(path))
    except FileNotFoundError:
        raise ModelFileError(
            f"There is no model file {path}. Give the path that `run` printed."
        ) from None
    except OSError as error:
        raise ModelFileError(f"Cannot read the model {path}: {error.strerror}.") from error


class Slot:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.partial = Path(f"{self.path}.partial")
        self._lock = Path(f"{self.path}.lock")
        self._scratch = Path(f"{self.path}.writing")
        self._holds_finished = False

    @contextmanager
    def locked(self) -> Iterator[None]:
        descriptor = self._acquire()
        try:
            yield
        finally:
            self._lock.unlink(missing_ok=True)
            os.close(descriptor)

    def _acquire(self) -> int:
        for _ in range(_LOCK_TRIES):
            with self._writing():
                descriptor = os.open(self._lock, os.O_RDWR | os.O_CREAT, _OWNER_ONLY)
            with suppress(BlockingIOError, FileNotFoundError):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # The last holder may have removed the file between our opening and locking it.
                if os.path.samestat(os.fstat(descriptor), self._lock.stat()):
                    return descriptor
            os.close(descriptor)
            time.sleep(_LOCK_WAIT_SECONDS)
        raise ModelFileError(
            f"Another run is writing {self.path}. Wait for it, or pass another --model."
        )

    @property
    def is_busy(self) -> bool:
        """Whether a run holds the lock. The system frees that of a process that dies."""
        try:
            with self._lock.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    def claim(self, overwrite: bool) -> None:
        """Refuse to start a new run where that would lose an unfinished one or another file."""
        try:
            self._holds_finished = self.path.exists() and read_model(self.path).life.is_finished
        except ModelFileError as error:
            if not overwrite or self.path.is_dir():
                raise ModelFileError(
                    f"{self.path} exists and is no model that this scalclust can read. "
                    "Pass another --model, or --overwrite to replace it."
                ) from error
        if not overwrite and self._checkpoint_path.exists():
            raise ModelFileError(
                f"{self.path} has an unfinished run. Continue it with "
                f"`scalclust resume {self.path}`, or start again with --overwrite."
            )

    @property
    def _checkpoint_path(self) -> Path:
        return self.partial if self._holds_finished else self.path

    def to_resume(self) -> Run:
        """The newest run, which is the unfinished one if there are two."""
        self._holds_finished = self.partial.exists()
        return read_model(self._checkpoint_path)

    def to_use(self) -> Run:
        """The model at PATH, which is the finished one if there are two."""
        run = read_model(self.path)
        if not run.life.is_finished and not self.is_busy:
            run.life = run.life.abandoned()
        return run

    def to_show(self) -> Run:
        """The run in progress, if there is one."""
        if self.is_busy:
            if self.partial.exists():
                with suppress(ModelFileError):  # it may finish this very moment
                    return read_model(self.partial)
            elif not self.path.exists():
                raise ModelFileError(
                    "The run has yet to write its first checkpoint. Try again shortly."
                )
        elif self.partial.exists():
            log.warning("A newer run is unfinished; `scalclust resume %s` continues it.", self.path)
        return self.to_use()

    def save(self, run: Run) -> None:
        """Atomic, and readable by the owner alone, because retained rows are real rows."""
        destination = self.path if run.life.is_finished else self._checkpoint_path
        with self._writing():
            self._scratch.unlink(missing_ok=True)
            try:
                flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
                with open(os.open(self._scratch, flags, _OWNER_ONLY), "wb") as file:
                    write_run(file, run)
                    file.flush()
                    os.fsync(file.fileno())
                self._scratch.replace(destination)
            finally:
                self._scratch.unlink(missing_ok=True)
            if destination == self.path:
                self.partial.unlink(missing_ok=True)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ModelFileError(
                f"Cannot write the model {self.path}: {error.strerror}. What was there is "
                "unchanged. Check that the folder exists, is writable and has room."
            ) from error
