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
from scalclust.jobs.workers import portable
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
        """Scan the run that `prepare` makes. Returns it, and what labelling did if anything."""
        control = steering.get() or Control()
        if self.target:
            from scalclust.labels import check_target

            # Now, and not after hours of scanning.
            check_target(self.source, self.target, overwrite=self.overwrite)
            if self.target.dry_run:
                slot = None
        with ExitStack() as monitoring:
            # The table is closed here only if the job does not get to take it over.
            with ExitStack() as opened:
                table = opened.enter_context(open_table(self.source))
                run = prepare(table)
                if run.options.distributed:
                    portable(self.source)  # raises before anything is saved
                run.target = _stored(self.target)
                if self.monitor:
                    monitoring.enter_context(_monitored(run, control, slot))
                opened.pop_all()
            Job(run, self.source, slot, control, self.progress).execute(table)
            if control.stopping:
                return run, None
            try:
                return run, self.label(run, control)
            except ScalclustError as error:
                if slot is None:
                    raise
                again = f"The model is saved, and `scalclust resume {slot.path}` writes the labels."
                raise type(error)(f"{error} {again}") from error

    def label(self, run: Run, control: Control | None = None) -> dict[str, Any] | None:
        if self.target is None or run.result is None:
            return None
        if self.target.label_column and not run.life.is_finished:
            run.warn("The label column waits for the end of the scan, as writing it moves rows.")
            return None
        from scalclust.jobs.labelling import label_rows

        def report(now: Progress) -> None:
            if control:
                control.progress = now
            if self.progress:
                self.progress(now)

        return label_rows(
            run.account(), self.source, self.target, self.overwrite, report, run.options
        )


@contextmanager
def _monitored(run: Run, control: Control, slot: Slot | None) -> Iterator[None]:
    from scalclust.web import monitor

    control.run = run
    control.is_watched = True
    with monitor(control, slot.path if slot else None) as url:
        # As a warning, so that --quiet does not hide it.
        log.warning("Monitor: %s", url, extra={"plain": True})
        yield


def _stored(target: Target | None) -> dict[str, Any] | None:
    if target is None:
        return None
    output = target.output and os.path.abspath(target.output)
    return asdict(replace(target, output=output))


@contextmanager
def held(path: str | os.PathLike[str] | None) -> Iterator[Slot | None]:
    """The locked slot of a model path, if there is one."""
    if path is None:
        yield None
        return
    slot = Slot(path)
    with slot.locked():
        yield slot
