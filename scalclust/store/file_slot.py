"""A model's place on disk: the file, the checkpoint beside it, and the lock of the run at work.

A run checkpoints to PATH itself, unless PATH holds a finished model. Then it checkpoints to
PATH.partial, and replaces the model only once it has finished too.
"""

import fcntl
import io
import os
import shlex
import stat
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from scalclust.errors import ModelFileError
from scalclust.store import container
from scalclust.store.documents import read_run, run_to_bytes, write_run
from scalclust.store.run import Run, log
from scalclust.store.slot import (
    LOCK_TRIES,
    LOCK_WAIT_SECONDS,
    Slot,
    history_entry,
    no_checkpoint_yet,
)

SUFFIX = ".scalclust"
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


def _model_at(path: Path) -> Run | None:
    """None also for a file that is no model, which `claim` refuses to replace."""
    with suppress(ModelFileError):
        return read_model(path)
    return None


@contextmanager
def _draft_of(path: Path, content: bytes, like: os.stat_result) -> Iterator[Path]:
    """A file beside `path` that can take its place, with the same owner and mode."""
    descriptor, name = tempfile.mkstemp(".writing", f"{path.name}.", path.parent)
    try:
        with open(descriptor, "wb") as file:
            os.fchown(descriptor, like.st_uid, like.st_gid)
            os.fchmod(descriptor, stat.S_IMODE(like.st_mode))
            file.write(content)
            file.flush()
            os.fsync(descriptor)
        yield Path(name)
    finally:
        Path(name).unlink(missing_ok=True)


class FileSlot(Slot):
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = os.fspath(path)
        self.path = Path(path)
        self.partial = Path(f"{self.path}.partial")
        self._lock = Path(f"{self.path}.lock")
        self._scratch = Path(f"{self.path}.writing")

    @contextmanager
    def locked(self) -> Iterator[None]:
        descriptor = self._acquire()
        try:
            yield
        finally:
            self._lock.unlink(missing_ok=True)
            os.close(descriptor)

    def _acquire(self) -> int:
        for _ in range(LOCK_TRIES):
            with self._writing():
                descriptor = os.open(self._lock, os.O_RDWR | os.O_CREAT, _OWNER_ONLY)
            with suppress(BlockingIOError, FileNotFoundError):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # The last holder may have removed the file between our opening and locking it.
                if os.path.samestat(os.fstat(descriptor), self._lock.stat()):
                    return descriptor
            os.close(descriptor)
            time.sleep(LOCK_WAIT_SECONDS)
        raise self._in_use()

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
        try:
            self.held_a_model = self.path.exists() and read_model(self.path).life.is_finished
        except ModelFileError as error:
            if not overwrite or self.path.is_dir():
                raise ModelFileError(
                    f"{self.path} exists and is no model that this scalclust can read. "
                    "Pass another --model, or --overwrite to replace it."
                ) from error
        if not overwrite and self._checkpoint_path.exists():
            raise self._has_unfinished_run()

    @property
    def _checkpoint_path(self) -> Path:
        return self.partial if self.held_a_model else self.path

    def finished(self) -> Run | None:
        run = _model_at(self.path)
        return run if run and run.life.is_finished else None

    def unfinished(self) -> Run | None:
        run = _model_at(self.partial) or _model_at(self.path)
        return run if run and not run.life.is_finished else None

    def to_resume(self) -> Run:
        self.held_a_model = self.partial.exists()
        return read_model(self._checkpoint_path)

    def to_use(self) -> Run:
        run = read_model(self.path)
        if not run.life.is_finished and not self.is_busy:
            run.life = run.life.abandoned()
        return run

    def to_show(self) -> Run:
        if self.is_busy:
            if self.partial.exists():
                with suppress(ModelFileError):  # it may finish this very moment
                    return read_model(self.partial)
            elif not self.path.exists():
                raise no_checkpoint_yet()
        elif self.partial.exists():
            log.warning("%s", self._newer_run_warning())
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

    def amend(
        self,
        version: int | None,
        change: Callable[[Run], Run],
        *,
        has_lock: bool,
        may_upgrade: bool,
    ) -> None:
        """The lock is taken only to rename, so a run that starts meanwhile can wait it out."""
        path = Path(os.path.realpath(self.path))  # a link stays a link
        with self._writing():
            before = path.stat()
            if not (before.st_mode & stat.S_IWUSR and os.access(path, os.W_OK)):
                raise ModelFileError(f"{self.name} is read-only.")
            held = path.read_bytes()
            run = read_run(io.BytesIO(held), self.name)
            if not (may_upgrade or container.is_current(held)):
                raise ModelFileError(f"{self.name} stays in the format of an older scalclust.")
            content = run_to_bytes(change(run))
            if content == held:
                return
            if not has_lock and self.is_busy:
                raise self._is_being_replaced()
            lock = nullcontext() if has_lock else FileSlot(path).locked()
            with _draft_of(path, content, before) as draft, lock:
                now = path.stat()
                if not os.path.samestat(now, before) or now.st_mtime_ns != before.st_mtime_ns:
                    raise self._is_being_replaced()
                draft.replace(path)

    def discard_unfinished(self) -> None:
        with self._writing():
            self._checkpoint_path.unlink(missing_ok=True)

    def history(self) -> list[dict[str, Any]]:
        entries = []
        for path in (self.path, self.partial) if self.partial.exists() else (self.path,):
            run = read_model(path)
            saved_at = datetime.fromtimestamp(path.stat().st_mtime, UTC)
            entries.append(history_entry(run, 1 if run.life.is_finished else None, saved_at))
        return entries

    def address(self, version: int | None) -> str:
        return os.path.abspath(self.path)

    def command(self, verb: str) -> str:
        return shlex.join(["scalclust", verb, self.name])

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ModelFileError(
                f"Cannot write the model {self.path}: {error.strerror}. What was there is "
                "unchanged. Check that the folder exists, is writable and has room."
            ) from error
