"""One sitting of a run: scan until done or told to stop, then fit and save."""

import math
import time
from contextlib import closing, suppress

from scalclust.databases.database import ReadAgain
from scalclust.errors import ConnectionLostError, ScalclustError
from scalclust.jobs.control import Control
from scalclust.jobs.feeding import feed
from scalclust.jobs.finishing import fit_result, require_rows, warn_about
from scalclust.jobs.marks import mark_of, with_mark
from scalclust.kernels.machine import thread_limit
from scalclust.progress import Meter, ProgressCallback
from scalclust.scan.opening import open_table
from scalclust.scan.planning import check_unchanged
from scalclust.scan.reader import Event, read_plan
from scalclust.source import Source
from scalclust.store.run import Mark, Run, log
from scalclust.store.slot import Slot
from scalclust.table import Batch, Table

_RETRY_WAITS = (0.5, 1, 2, 4, 8)
# So that `show` has something to show early in a long run.
_FIRST_CHECKPOINT_SECONDS = 5
# A random scan may have missed a whole cluster until it has seen this many ranges.
_FEWEST_RANGES = 256
_PAUSE_SECONDS = 0.1
_PREVIEW_SECONDS = 2
_RANGE_WAIT_SECONDS = 3


class Job:
    def __init__(
        self,
        run: Run,
        source: Source,
        slot: Slot | None,
        control: Control,
        progress: ProgressCallback | None,
    ) -> None:
        self.run, self.source, self.slot, self.control = run, source, slot, control
        plan, options, now = run.plan, run.options, time.monotonic()
        total = None if plan.estimated_rows is None else round(plan.estimated_rows * plan.fraction)
        self.meter = Meter(progress, total, run.rows_scanned)
        self.last_row = run.rows_scanned + options.max_rows if options.max_rows else None
        self.next_preview = now + _PREVIEW_SECONDS
        self.next_checkpoint = now + min(options.checkpoint_every, _FIRST_CHECKPOINT_SECONDS)
        self.saved_rows, self.between_ranges = run.rows_scanned, now

    def execute(self, table: Table) -> None:
        """Closes `table`."""
        run, mark = self.run, mark_of(table, self.source)
        run.status, self.control.run, self.control.is_working = "running", run, True
        try:
            with thread_limit(run.options.threads):
                self._finish(self._scan_with_retries(table), table.name, mark)
        finally:
            self.control.is_working = False

    def _scan_with_retries(self, first: Table) -> str:
        run, failures, rows = self.run, 0, self.run.rows_scanned
        while True:
            try:
                with open_table(self.source) if failures else first as table:
                    return self._scan_connected(table, is_reopened=failures > 0)
            except ConnectionLostError as error:
                failures = 1 if run.rows_scanned > rows else failures + 1
                rows = run.rows_scanned
                if failures > len(_RETRY_WAITS) or self.control.stopping:
                    raise self._give_up(error) from error
                self.checkpoint()
                log.warning("%s Trying again (%d of %d).", error, failures, len(_RETRY_WAITS))
                time.sleep(_RETRY_WAITS[failures - 1])

    def _scan_connected(self, table: Table, is_reopened: bool) -> str:
        run, status = self.run, None
        if is_reopened:
            for warning in check_unchanged(run.plan, table, run.options):
                run.warn(warning)
        while status is None:
            with suppress(ReadAgain):
                status = self._scan(table)
        for note in table.notes:
            run.warn(note)
        return status

    def _give_up(self, error: ScalclustError) -> ScalclustError:
        if self.slot is None or not self.run.rows_scanned:
            return error
        self.checkpoint()
        return ConnectionLostError(
            f"{error} The {self.run.rows_scanned:,} rows read are saved; continue with "
            f"`scalclust resume {self.slot.path}`."
        )

    def _scan(self, table: Table) -> str:
        """Returns the status that the run ends with."""
        run = self.run
        if run.options.distributed:
            from scalclust.jobs.distributed import scan_on_workers

            return scan_on_workers(run, table, self.between_rows)
        fields = run.engine.layout.fields(table, weighted=True)
        with closing(
            read_plan(table, run.plan, fields, run.position, run.options.readers)
        ) as items:
            for item in items:
                if item is Event.RANGE_ENDED:
                    run.position.finish_range()
                elif isinstance(item, Batch) and not self._take(item):
                    return "suspended"
                if status := self.between_rows():
                    return status
        return "complete"

    def _take(self, batch: Batch) -> bool:
        """False if --max-rows left some of the batch untaken."""
        run = self.run
        room = len(batch) if self.last_row is None else self.last_row - run.rows_scanned
        if room > 0:
            feed(run.engine, batch.cut(0, room), run.plan, run.position, run.row_weight)
        return room >= len(batch)

    def between_rows(self) -> str | None:
        """Report, pause and checkpoint as due. Returns a status if the scan should end."""
        run, control = self.run, self.control
        self._report("scanning")
        self._preview()
        while control.paused and not control.stopping:
            self._report("scanning", force=True)
            control.apply_changes(run)
            time.sleep(_PAUSE_SECONDS)
            self.meter.started += _PAUSE_SECONDS  # neither the rate nor --max-time counts a pause
            self.between_ranges += _PAUSE_SECONDS
        control.apply_changes(run)
        if run.position.ranges_done == len(run.plan.order):
            return "complete"
        now = time.monotonic()
        # A position between ranges holds even if rows change, so it is worth a short wait.
        if not (run.plan.is_split and run.position.rows):
            self.between_ranges = now
        elif now - self.between_ranges < _RANGE_WAIT_SECONDS:
            return None
        is_late = run.rows_scanned and now - self.meter.started > (run.options.max_time or math.inf)
        # One process stops on the very row, in `_take`; workers stop after a round of tasks.
        is_full = run.options.distributed and self.last_row and run.rows_scanned >= self.last_row
        if control.stopping or is_late or is_full:
            return "suspended"
        has_seen_enough = run.plan.mode != "random" or run.position.ranges_done >= _FEWEST_RANGES
        if has_seen_enough and not run.engine.sealed and run.engine.tracker.settled(run.options):
            return "converged"
        if now >= self.next_checkpoint:
            self.checkpoint()
        return None

    def _preview(self) -> None:
        """From a slow source the first fill takes long, and a monitor would show nothing."""
        engine = self.run.engine
        is_blank = self.control.is_watched and not engine.tracker.fits and engine.tally.rows_used
        if is_blank and time.monotonic() >= self.next_preview:
            engine.preview()
            self.next_preview = time.monotonic() + _PREVIEW_SECONDS

    def _report(self, phase: str, force: bool = False) -> None:
        self.meter.update(phase, self.run.rows_scanned, force=force)
        self.control.progress = self.meter.latest

    def checkpoint(self) -> None:
        run = self.run
        if self.slot is None or run.rows_scanned == self.saved_rows:
            return
        if not run.engine.sealed:
            run.share_read = self._share_read()
        if run.engine.tally.rows_used:
            run.result = fit_result(run, quick=True)
        self.slot.save(run)
        self.saved_rows = run.rows_scanned
        self.next_checkpoint = time.monotonic() + run.options.checkpoint_every

    def _share_read(self) -> float | None:
        plan, position = self.run.plan, self.run.position
        if position.ranges_done == len(plan.order):
            return plan.fraction if plan.mode == "sample" else len(plan.order) / plan.ranges
        if plan.estimated_rows and plan.estimated_rows > self.run.rows_scanned:
            return self.run.rows_scanned / plan.estimated_rows
        return position.ranges_done / plan.ranges or None

    def _finish(self, status: str, name: str, mark: Mark) -> None:
        run, engine = self.run, self.run.engine
        self._report("fitting")
        if not engine.sealed:
            run.share_read = self._share_read()
        elif status != "suspended":
            log.info("Found %s new rows.", f"{run.rows_scanned:,}")
        if status != "suspended":
            require_rows(run, name)
            if engine.fills:  # otherwise every row is in the buffer, and the fit can be exact
                engine.flush()
        is_early = status == "converged" or (status == "suspended" and not self.control.stopping)
        if is_early and not run.plan.scattered:
            run.warn(
                "The scan stopped early and read rows in stored order. If the table is ordered by "
                "time, region or the like, the model and its standard errors mislead; "
                "--scan random does not."
            )
        if engine.tally.rows_used and run.rows_scanned:
            run.result = fit_result(run, quick=status == "suspended" and self.control.stopping)
        if status != "suspended":
            warn_about(run, run.fitted)
            engine.flush()
            run.marks = with_mark(run.marks, mark, run.plan)
        run.status = status
        if self.slot:
            self.slot.save(run)
