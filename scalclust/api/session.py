"""What `fit`, `resume` and `update` share: the lock, the monitor, the scan and the labels."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass, replace
from typing import Any

from scalclust.errors import ScalclustError
from scalclust.jobs.control import Control
from scalclust.jobs.job import Job
from scalclust.progress import Progress, ProgressCallback
from scalclust.scan.opening import open_table
from scalclust.source import Source
from scalclust.store.run import Run, log
from scalclust.store.slot import Slot
from scalclust.table import Table
from scalclust.target import Target

# The command line sets this, so that its signal handlers can stop the run.
steering: ContextVar[Control | None] = ContextVar("steering", default=None)


@dataclass
class Session:
    source: Source
    target: Target | None
    overwrite: bool
    progress: ProgressCallback | None
    monitor: bool

    def scan(
        self, slot: Slot | None, prepare: Callable[[Table], Run]
    ) -> tuple[Run, dict[str, Any] | None]:
        """Returns the run, and what labelling did if there is a target."""
        control = steering.get() or Control()
        if self.target:
            from scalclust.labels import check_target

            # Now, and not after hours of scanning.
            check_target(self.source, self.target, overwrite=self.overwrite)
            slot = None if self.target.dry_run else slot
        with ExitStack() as stack:
            with ExitStack() as opened:
                table = opened.enter_context(open_table(self.source))
                run = prepare(table)
                run.target = _stored(self.target)
                if self.monitor:
                    from scalclust.web import monitor

                    control.run, control.is_watched = run, True
                    url = stack.enter_context(monitor(control, slot.path if slot else None))
                    log.warning("Monitor: %s", url, extra={"plain": True})
                opened.pop_all()
            Job(run, self.source, slot, control, self.progress).execute(table)
            try:
                return run, None if control.stopping else self.label(run, control)
            except ScalclustError as error:
                if slot is None:
                    raise
                again = f"The model is saved, and `scalclust resume {slot.path}` writes the labels."
                raise type(error)(f"{error} {again}") from error

    def label(self, run: Run, control: Control | None = None) -> dict[str, Any] | None:
        if self.target is None or run.result is None:
            return None
        if self.target.label_column and not run.is_finished:
            run.warn("The label column waits for the end of the scan, as writing it moves rows.")
            return None
        from scalclust.jobs.labelling import label_rows

        def report(now: Progress) -> None:
            if control:
                control.progress = now
            if self.progress:
                self.progress(now)

        return label_rows(
            run.predictor(), self.source, self.target, self.overwrite, report, run.options
        )


def _stored(target: Target | None) -> dict[str, Any] | None:
    if target is None:
        return None
    return asdict(replace(target, output=target.output and os.path.abspath(target.output)))


@contextmanager
def held(path: str | os.PathLike[str] | None) -> Iterator[Slot | None]:
    """The locked slot of a model path, if there is one."""
    if path is None:
        yield None
        return
    slot = Slot(path)
    with slot.locked():
        yield slot
