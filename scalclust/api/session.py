"""What `fit`, `refresh`, `resume` and `update` share: the monitor, the scan and the labels."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass, replace
from typing import Any

from scalclust.api.slots import Home
from scalclust.errors import OptionError, ScalclustError
from scalclust.jobs.control import Control
from scalclust.jobs.job import Job
from scalclust.jobs.workers import portable
from scalclust.models.counted import Counted
from scalclust.progress import Progress, ProgressCallback
from scalclust.scan.opening import open_table
from scalclust.source import Source
from scalclust.store.file_slot import FileSlot
from scalclust.store.keeping_counts import keep_counts
from scalclust.store.run import Run, log
from scalclust.store.slot import Slot
from scalclust.table import Table
from scalclust.target import Target

Outcome = dict[str, Any]  # the fields that a sitting adds to the model's JSON, such as `labels`
# The command line sets this, so that its signal handlers can stop the run.
steering: ContextVar[Control | None] = ContextVar("steering", default=None)


@dataclass
class Session:
    source: Source
    target: Target | None
    overwrite: bool
    progress: ProgressCallback | None
    monitor: bool
    slot: Slot | None  # locked
    earlier: Run | None = None  # the model that a refresh replaces
    _is_dropped: bool = False  # whether a refresh was stopped before it replaced anything

    @property
    def saved_in(self) -> Slot | None:
        is_dry_run = self.target and self.target.dry_run
        return None if is_dry_run or self._is_dropped else self.slot

    def scan(self, prepare: Callable[[Table], Run]) -> tuple[Run, Outcome]:
        """Scan the run that `prepare` makes, and write what follows from it."""
        control = steering.get() or Control()
        if self.target:
            from scalclust.labels import check_target

            # Now, and not after hours of scanning.
            check_target(self.source, self.target, overwrite=self.overwrite)
        slot = self.saved_in
        with ExitStack() as monitoring:
            # The table is closed here only if the job does not get to take it over.
            with ExitStack() as opened:
                table = opened.enter_context(open_table(self.source))
                run = prepare(table)
                if run.options.distributed:
                    portable(self.source)  # raises before anything is saved
                if run.profiled is not None and not run.life.is_update:
                    _check_readable_again(self.source, "profile=")
                if run.options.passes > 1 and not run.life.is_update:
                    _check_readable_again(self.source, "passes=")
                run.target = _stored(self.target)
                if self.monitor:
                    monitoring.enter_context(_monitored(run, control, slot))
                opened.pop_all()
            Job(run, self.source, slot, control, self.progress).execute(table)
            if run.refresh:
                return run, self._replace(run, control)
            if control.stopping:
                return run, {}
            try:
                return run, self.label(run, control)
            except ScalclustError as error:
                if slot is None:
                    raise
                rest = "writes the labels" if self.target else "makes the profile"
                raise _saying_what_is_saved(error, slot, rest) from error

    def label(self, run: Run, control: Control | None = None) -> Outcome:
        if self.target is None or self.target.output:
            self._warn_of_views(run)
        if run.result is None:
            return {}
        if self.target is None:
            self._profile(run, control)
            return {}
        if self.target.label_column and not run.life.is_finished:
            run.warn("The label column waits for the end of the scan, as writing it moves rows.")
            return {}
        from scalclust.jobs.counting import Profiled, counts_all_rows
        from scalclust.jobs.labelling import Labelling, label_rows

        account, address = run.account(), self._address(run)
        counts_all = counts_all_rows(run, self.slot, self.source, self.target)
        labelling = Labelling(
            account,
            address,
            self.source,
            self.target,
            self.overwrite,
            self._reporting(control),
            run.options,
            Profiled.remembered(account) if counts_all else None,
        )
        labels, counted = label_rows(labelling)
        if counted and counts_all:
            self._keep(run, counted)
        elif not self.target.dry_run:
            self._profile(run, control)
        return {"labels": labels}

    def _profile(self, run: Run, control: Control | None) -> None:
        """In a pass of its own, which an update is spared."""
        if run.profiled is None or not run.life.is_finished or run.life.is_update:
            return
        from scalclust.jobs.counting import Profiled, count_rows

        profiled, progress = Profiled(run.profiled), self._reporting(control)
        counted, warnings = count_rows(
            run.account(), self.source, profiled, run.options.threads, progress
        )
        run.warnings += warnings
        self._keep(run, counted)

    def _keep(self, run: Run, counted: Counted) -> None:
        run.result = replace(run.fitted, counted=counted)
        if slot := self.saved_in:
            keep_counts(slot, run, slot.version, has_lock=True)

    def _address(self, run: Run) -> str | None:
        return Home.of(self.saved_in, run).address if self.saved_in else None

    def _warn_of_views(self, run: Run) -> None:
        """Of those that were published from the model which this one has replaced."""
        has_replaced = self.slot and self.slot.held_a_model and run.life.is_finished
        if not (has_replaced and self.source.is_database):
            return
        from scalclust.jobs.left_behind import views_left_behind

        for warning in views_left_behind(run.account(), self._address(run), self.source):
            run.warn(warning)

    def _replace(self, run: Run, control: Control) -> Outcome:
        assert self.slot
        if not run.life.is_finished:
            return {}
        if control.stopping:
            self._is_dropped = True
            run.warn("The refresh was stopped before it had replaced anything.")
            return {}
        from scalclust.jobs.replacing import Replacement

        progress = self._reporting(control)
        outcome = Replacement(
            run, self.earlier, self.slot, self.source, self.target, self.overwrite, progress
        ).carry_out()
        if self.target is None or self.target.output:
            self._warn_of_views(run)
        return outcome

    def _reporting(self, control: Control | None) -> ProgressCallback:
        def report(now: Progress) -> None:
            if control:
                control.progress = now
            if self.progress:
                self.progress(now)

        return report


def _check_readable_again(source: Source, option: str) -> None:
    if source.frame and source.frame.is_read_once:
        raise OptionError(
            f"{option} reads the rows again, and a stream can be read only once. "
            "Pass reader.read_all()."
        )


def _saying_what_is_saved(error: ScalclustError, slot: Slot, rest: str) -> ScalclustError:
    from scalclust.labels.survey import MixingError

    if isinstance(error, MixingError):  # which `resume` would meet again
        return MixingError(f"{error} The model is saved.")
    again = f"The model is saved, and `{slot.command('resume')}` {rest}."
    return type(error)(f"{error} {again}")


@contextmanager
def _monitored(run: Run, control: Control, slot: Slot | None) -> Iterator[None]:
    from scalclust.web import monitor, opening_seconds

    control.run = run
    control.is_watched = True
    path = slot.path if isinstance(slot, FileSlot) else None
    with monitor(control, path, opening_seconds()) as url:
        # As a warning, so that --quiet does not hide it.
        log.warning("Monitor: %s", url, extra={"plain": True})
        yield


def _stored(target: Target | None) -> dict[str, Any] | None:
    if target is None:
        return None
    output = target.output and os.path.abspath(target.output)
    return asdict(replace(target, output=output))
