"""One sitting of a run: scan until done or told to stop, then fit and save.

Everything that interrupts a scan happens in `_between_rows`, when the engine and the position agree
on which rows have been taken. So a checkpoint never holds a row twice or lacks one, and a lost
connection needs only a new one that starts from the same position.
"""

import math
import time
from contextlib import closing, suppress

from scalclust.databases.database import ReadAgain
from scalclust.errors import ConnectionLostError, ScalclustError, WriteError
from scalclust.jobs.control import Control
from scalclust.jobs.feeding import Feeder
from scalclust.jobs.finishing import require_rows, result_of, warn_about
from scalclust.jobs.new_rows.marking import leave_mark, new_mark
from scalclust.jobs.new_rows.spotter import Spotter
from scalclust.jobs.piloting import prepare_ahead, preparing, scattered_rows
from scalclust.jobs.resuming import check_resumable
from scalclust.kernels.machine import thread_limit
from scalclust.life import Status
from scalclust.progress import Meter, ProgressCallback
from scalclust.scan.opening import open_table
from scalclust.scan.reader import Event, read_plan
from scalclust.source import Source
from scalclust.store.marks import Mark
from scalclust.store.run import FurtherPass, Run, log
from scalclust.store.slot import Slot
from scalclust.table import Batch, Table

_RETRY_WAITS = (0.5, 1, 2, 4, 8)
# So that `show` has something to show early in a long run.
_FIRST_CHECKPOINT_SECONDS = 5
# A random scan may have missed a whole cluster until it has seen this many ranges.
_FEWEST_RANGES = 256
_PAUSE_SECONDS = 0.1
_PREVIEW_SECONDS = 2
# A position between ranges holds even if rows change, so it is worth this long a wait.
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
        """With no `slot`, nothing is saved."""
        self._run = run
        self._source = source
        self._slot = slot
        self._control = control
        self._progress = progress
        plan, options = run.plan, run.options
        total = None if plan.estimated_rows is None else round(plan.estimated_rows * plan.fraction)
        self._meter = Meter(progress, total, run.rows_scanned)
        self._last_row = run.rows_scanned + options.max_rows if options.max_rows else None
        self._saved_rows = run.rows_scanned
        now = time.monotonic()
        self._next_preview = now + _PREVIEW_SECONDS
        self._next_checkpoint = now + min(options.checkpoint_every, _FIRST_CHECKPOINT_SECONDS)
        self._last_between_ranges = now
        self._mark: Mark | None = None  # once the scan has finished

    def execute(self, table: Table) -> None:
        """Closes `table`."""
        run, control = self._run, self._control
        run.life = run.life.scanning()
        control.run = run
        control.is_working = True
        try:
            with thread_limit(run.options.threads):
                if run.further_pass:  # an earlier sitting has finished the first scan
                    table.close()
                else:
                    status = self._scan_with_retries(table)
                    self._fit(status, table.name)
                if run.further_pass:
                    status = self._make_further_passes()
                self._end(status)
        finally:
            control.is_working = False

    # The scan. Each of these returns the status that the run ends with.

    def _scan_with_retries(self, first: Table) -> Status:
        run = self._run
        failures = 0  # in a row, with no rows gained between them
        rows_at_failure = run.rows_scanned
        while True:
            try:
                with open_table(self._source) if failures else first as table:
                    return self._scan_connected(table, is_reopened=failures > 0)
            except ConnectionLostError as error:
                failures = 1 if run.rows_scanned > rows_at_failure else failures + 1
                rows_at_failure = run.rows_scanned
                if failures > len(_RETRY_WAITS) or self._control.stopping:
                    raise self._give_up(error) from error
                self._checkpoint()
                log.warning("%s Trying again (%d of %d).", error, failures, len(_RETRY_WAITS))
                time.sleep(_RETRY_WAITS[failures - 1])

    def _give_up(self, error: ScalclustError) -> ScalclustError:
        self._checkpoint()
        if self._slot is None or not self._saved_rows:
            return error
        return ConnectionLostError(
            f"{error} The first {self._saved_rows:,} rows read are saved; continue with "
            f"`{self._slot.command('resume')}`."
        )

    def _scan_connected(self, table: Table, is_reopened: bool) -> Status:
        run = self._run
        if is_reopened:
            check_resumable(run, table)
        status = None
        while status is None:
            with suppress(ReadAgain):
                status = self._scan(table)
        for note in table.notes:
            run.warn(note)
        if status.is_finished:
            self._mark = new_mark(run, table, self._source, status)
        return status

    def _scan(self, table: Table) -> Status:
        run = self._run
        fields = run.engine.layout.fields(table, weighted=True)
        if run.options.distributed:
            from scalclust.jobs.distributed import scan_on_workers

            prepare_ahead(run, table, fields)
            return scan_on_workers(run, table, self._between_rows)
        spotter = Spotter(run.intake, run.marks)
        feeder = Feeder(
            run.engine, run.plan, run.position, run.row_weight, run.life.is_update, spotter
        )
        scattered = scattered_rows(run, table, fields)
        items = read_plan(table, run.plan, fields, run.position, run.options.readers)
        with closing(items):
            for item in preparing(run, items, fields, scattered):
                if item is Event.RANGE_ENDED:
                    run.position.finish_range()
                elif isinstance(item, Batch) and not self._take(item, feeder):
                    return Status.SUSPENDED
                if status := self._between_rows():
                    return status
        return Status.COMPLETE

    def _take(self, batch: Batch, feeder: Feeder) -> bool:
        """False if --max-rows left some of the batch untaken."""
        room = len(batch) if self._last_row is None else self._last_row - self._run.rows_scanned
        room = feeder.span_of(batch, room)
        if room > 0:
            feeder.feed(batch.cut(0, room))
        return room >= len(batch)

    # Between batches

    def _between_rows(self) -> Status | None:
        """Report, pause and checkpoint as due. Returns a status if the scan should end."""
        run = self._run
        self._report("scanning")
        self._preview()
        self._wait_while_paused()
        self._control.apply_changes(run)
        if run.position.ranges_done == len(run.plan.order):
            return Status.COMPLETE
        if self._awaits_end_of_range():
            return None
        if self._control.stopping or self._has_reached_a_limit():
            return Status.SUSPENDED
        if self._has_converged():
            return Status.CONVERGED
        if time.monotonic() >= self._next_checkpoint:
            self._checkpoint()
        return None

    def _report(self, phase: str, force: bool = False) -> None:
        self._meter.update(phase, self._run.rows_scanned, force=force)
        self._control.progress = self._meter.latest

    def _preview(self) -> None:
        """From a slow source the first fill takes long, and a monitor would show nothing."""
        engine = self._run.engine
        is_blank = self._control.is_watched and not engine.has_models and engine.tally.rows_used
        if is_blank and time.monotonic() >= self._next_preview:
            engine.preview()
            self._next_preview = time.monotonic() + _PREVIEW_SECONDS

    def _wait_while_paused(self) -> None:
        control = self._control
        while control.paused and not control.stopping:
            self._report("scanning", force=True)
            control.apply_changes(self._run)
            time.sleep(_PAUSE_SECONDS)
            self._meter.started += _PAUSE_SECONDS  # neither the rate nor --max-time counts a pause
            self._last_between_ranges += _PAUSE_SECONDS

    def _awaits_end_of_range(self) -> bool:
        now = time.monotonic()
        plan = self._run.plan
        # Files that change are refused anyway, but a random scan should not take half a range.
        is_worth_a_wait = plan.is_split and (plan.files is None or plan.scattered)
        if not (is_worth_a_wait and self._run.position.rows):
            self._last_between_ranges = now
            return False
        return now - self._last_between_ranges < _RANGE_WAIT_SECONDS

    def _has_reached_a_limit(self) -> bool:
        rows, options = self._run.rows_scanned, self._run.options
        seconds = time.monotonic() - self._meter.started
        if rows and seconds > (options.max_time or math.inf):
            return True
        # One process stops on the very row, in `_take`; workers stop after a round of tasks.
        return options.distributed and self._last_row is not None and rows >= self._last_row

    def _has_converged(self) -> bool:
        run = self._run
        if run.life.is_update:  # it must take every new row
            return False
        if run.plan.mode == "random" and run.position.ranges_done < _FEWEST_RANGES:
            return False
        return run.engine.has_settled

    # Saving

    def _checkpoint(self) -> None:
        run, slot = self._run, self._slot
        is_saved = run.rows_scanned == self._saved_rows
        if slot is None or not slot.takes_checkpoints or is_saved or run.further_pass:
            return
        self._note_share_read()
        if run.tally.rows_used:
            run.result = result_of(run, quick=True)
        self._try_to_save()

    def _try_to_save(self) -> None:
        run, slot = self._run, self._slot
        if slot is None or not slot.takes_checkpoints:
            return
        try:
            slot.save(run)
            self._saved_rows = run.rows_scanned
        except (WriteError, ConnectionLostError) as error:
            # The model's database is down or busy. The scan may well outlast that.
            log.warning("The checkpoint is not saved. %s", error)
        self._next_checkpoint = time.monotonic() + run.options.checkpoint_every

    def _note_share_read(self) -> None:
        if not self._run.life.is_update:
            self._run.share_read = _share_read(self._run)

    def _fit(self, status: Status, name: str) -> None:
        run, engine = self._run, self._run.engine
        self._report("fitting")
        self._note_share_read()
        if status.is_finished:
            if run.life.is_update:
                log.info("Found %s new rows.", f"{run.rows_scanned:,}")
            require_rows(run, name)
            if engine.fills:  # otherwise every row is in the buffer, and the fit can be exact
                engine.flush()
        # Someone who interrupts a run is waiting for it to end, and knows that it is early.
        is_interrupted = status is Status.SUSPENDED and self._control.stopping
        if status is not Status.COMPLETE and not is_interrupted and not run.plan.scattered:
            run.warn(
                "The scan stopped early and read rows in stored order. If the table is ordered by "
                "time, region or the like, the model and its standard errors mislead; "
                "--scan random does not."
            )
        if run.tally.rows_used and run.rows_scanned:
            run.result = result_of(run, quick=is_interrupted)
        if status.is_finished:
            warn_about(run)
            engine.flush()
            assert self._mark
            leave_mark(run, self._mark, name)
            if run.options.passes > 1 and not run.life.is_update:
                run.further_pass = FurtherPass()

    def _make_further_passes(self) -> Status:
        from scalclust.jobs.passes import FurtherPasses, Sitting

        run = self._run
        sitting = Sitting(
            self._control,
            self._progress,
            self._try_to_save,
            _RETRY_WAITS,
            deadline=self._meter.started + (run.options.max_time or math.inf),
            rows_left=(self._last_row or math.inf) - run.rows_scanned,
            next_checkpoint=self._next_checkpoint,
        )
        try:
            return FurtherPasses(run, self._source, sitting).execute()
        except ConnectionLostError as error:
            raise self._give_up(error) from error

    def _end(self, status: Status) -> None:
        run = self._run
        run.life = run.life.ended(status)
        # A refresh saves its model together with its labels.
        if self._slot and not (run.refresh and status.is_finished):
            self._slot.save(run)


def _share_read(run: Run) -> float | None:
    """Of the source's rows, as well as it can be told."""
    plan, ranges_done = run.plan, run.position.ranges_done
    if ranges_done == len(plan.order):
        return plan.fraction if plan.mode == "sample" else len(plan.order) / plan.ranges
    if plan.estimated_rows and plan.estimated_rows > run.rows_scanned:
        return run.rows_scanned / plan.estimated_rows
    return ranges_done / plan.ranges if ranges_done else None
