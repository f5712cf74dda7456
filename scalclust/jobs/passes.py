"""The further passes of --passes, which read the first scan's ranges again to refine its model.

Each has a connection of its own, so that no snapshot is held for longer than one scan. As in the
first scan, everything that interrupts one happens between batches, when the position and the
refiner agree on which rows have been taken.
"""

import time
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from functools import partial

from scalclust.databases.database import ReadAgain
from scalclust.errors import ConnectionLostError, DataError, SourceError
from scalclust.file_rows import FileRows
from scalclust.jobs.control import Control
from scalclust.jobs.finishing import described
from scalclust.jobs.naming import warn_of_lost_names
from scalclust.jobs.rereading import Rereading, reread, reread_on_workers
from scalclust.jobs.workers import DaskWorkers, open_workers
from scalclust.life import Status
from scalclust.models.refined import REFINERS, concluded, room_for_rows, wants_a_pass
from scalclust.progress import Meter, ProgressCallback
from scalclust.scan.file_ranges import keep_to_planned_files
from scalclust.scan.opening import open_table
from scalclust.scan.planning import begin_again, check_unchanged
from scalclust.scan.position import Position
from scalclust.source import Source
from scalclust.store.run import FurtherPass, Run, log
from scalclust.table import Table

_PAUSE_SECONDS = 0.1
# A source that has gained or lost more than this share of its rows is not the one that was fitted.
_MOST_CHANGE = 0.1


@dataclass
class Sitting:
    """What the job lends to the passes."""

    control: Control
    progress: ProgressCallback | None
    checkpoint: Callable[[], None]
    retry_waits: Sequence[float]
    deadline: float  # of --max-time
    rows_left: float  # by --max-rows
    next_checkpoint: float


class FurtherPasses:
    def __init__(self, run: Run, source: Source, sitting: Sitting) -> None:
        assert run.further_pass
        self._run = run
        self._source = source
        self._sitting = sitting
        self._workers: DaskWorkers | None = None
        self._has_read = False  # in this sitting
        self._begin(run.further_pass)

    def execute(self) -> Status:
        """Raises, once the run is saved, if the connection stays lost."""
        run = self._run
        with ExitStack() as stack:
            try:
                if run.options.distributed and not self._must_stop():
                    self._workers = stack.enter_context(open_workers(run.options))
                while wants_a_pass(run.fitted, run.options.passes):
                    if not self._read_with_retries():
                        self._note_position()
                        return Status.SUSPENDED
                    self._refine()
            except ConnectionLostError:
                raise
            except (SourceError, DataError) as error:
                made = run.fitted.passes
                run.warn(f"Pass {made + 1} failed, so the model is that of pass {made}. {error}")
        self._conclude()
        return Status.COMPLETE

    def _begin(self, start: FurtherPass) -> None:
        run, engine = self._run, self._run.engine
        kind = REFINERS[run.options.algorithm]
        new_refiner = partial(kind, run.fitted, engine.algorithm, engine.layout)
        self._pass = Rereading(new_refiner, room_for_rows(engine), replace(start.position))
        refiner = self._pass.refiner
        if start.gathered:
            refiner.take_part(start.gathered)
        number = run.fitted.passes + 1
        self._meter = Meter(self._sitting.progress, run.rows_scanned, refiner.rows_read, number)
        run.further_pass = start

    def _refine(self) -> None:
        run, refiner = self._run, self._pass.refiner
        if abs(refiner.rows_read - run.rows_scanned) > _MOST_CHANGE * run.rows_scanned:
            raise DataError(
                f"It read {refiner.rows_read:,} rows, and the first {run.rows_scanned:,}. "
                "Fit again when the source is at rest."
            )
        self._report("fitting")
        run.result = refiner.result()
        del refiner, self._pass  # or two refiners would hold rows at once
        self._begin(FurtherPass())

    def _conclude(self) -> None:
        run = self._run
        del self._pass
        run.further_pass = None
        result = run.fitted
        if result.passes < run.options.passes and not wants_a_pass(result, run.options.passes):
            log.info("Pass %d gained next to nothing, so it was the last.", result.passes)
        run.result = described(run, concluded(result, run.engine, run.keep_ids))
        warn_of_lost_names(run)

    # Reading. Each of these returns whether the pass has read all its rows.

    def _read_with_retries(self) -> bool:
        waits = self._sitting.retry_waits
        failures = 0  # in a row, with no rows gained between them
        most_rows = self._pass.refiner.rows_read
        while not self._must_stop():
            goes_on = self._pass.position != Position()
            try:
                with open_table(self._source) as table:
                    return self._read(table, goes_on)
            except ConnectionLostError as error:
                rows = self._pass.refiner.rows_read
                failures = 1 if rows > most_rows else failures + 1
                most_rows = max(rows, most_rows)
                self._checkpoint()
                if failures > len(waits):
                    raise
                log.warning("%s Trying again (%d of %d).", error, failures, len(waits))
                time.sleep(waits[failures - 1])
            except SourceError:
                if not goes_on:
                    raise
                log.info("The pass cannot go on where it stood, so it begins again.")
                self._begin(FurtherPass())
        return False

    def _read(self, table: Table, goes_on: bool) -> bool:
        run = self._run
        if goes_on:
            check_unchanged(run.plan, table, run.options)
        else:
            begin_again(run.plan, table, run.options)
        plan = replace(run.plan)  # a copy, since reading raises its highest key
        if isinstance(table, FileRows):
            keep_to_planned_files(plan, self._pass.position, table, ())
        while True:
            if self._workers:
                steps = reread_on_workers(self._pass, run, plan, table, self._workers)
            else:
                fields = run.engine.layout.fields(table, weighted=True)
                readers, rows_left = run.options.readers, self._sitting.rows_left
                steps = reread(self._pass, plan, table, fields, readers, most_rows=rows_left)
            with suppress(ReadAgain):
                self._follow(steps)
                return self._pass.position.ranges_done == len(plan.order)

    def _follow(self, steps: Generator[int, None, None]) -> None:
        """Report, pause and checkpoint as due, until the rows end or the run must stop."""
        sitting = self._sitting
        with closing(steps):
            for rows in steps:
                sitting.rows_left -= rows
                self._has_read |= rows > 0
                self._report("scanning")
                self._wait_while_paused()
                if sitting.control.stopping or self._is_out_of_time():
                    return
                if self._workers and sitting.rows_left <= 0:  # one process stops on the very row
                    return
                if time.monotonic() >= sitting.next_checkpoint:
                    self._checkpoint()

    def _must_stop(self) -> bool:
        sitting = self._sitting
        return sitting.control.stopping or sitting.rows_left <= 0 or self._is_out_of_time()

    def _is_out_of_time(self) -> bool:
        """Not before some rows are taken, so that every sitting gets further."""
        return self._has_read and time.monotonic() > self._sitting.deadline

    def _report(self, phase: str, force: bool = False) -> None:
        self._meter.update(phase, self._pass.refiner.rows_read, force=force)
        self._sitting.control.progress = self._meter.latest

    def _wait_while_paused(self) -> None:
        control = self._sitting.control
        while control.paused and not control.stopping:
            self._report("scanning", force=True)
            time.sleep(_PAUSE_SECONDS)
            self._meter.started += _PAUSE_SECONDS
            self._sitting.deadline += _PAUSE_SECONDS

    def _note_position(self) -> None:
        gathered = self._pass.refiner.gathered()
        if gathered.is_finite:  # else it could not be loaded, and the pass will fail
            self._run.further_pass = FurtherPass(replace(self._pass.position), gathered)

    def _checkpoint(self) -> None:
        self._note_position()
        self._sitting.checkpoint()
        self._sitting.next_checkpoint = time.monotonic() + self._run.options.checkpoint_every
