"""A scan on Dask. Workers summarise ranges, and the summaries merge in a tree of fixed shape.

The scan goes in rounds, with one task for each worker thread. A round is taken into the run whole,
so a checkpoint is always consistent. The first round is a small pilot, which sets the scale that
all workers then compress by. A task changes nothing but its own result, so one that runs twice
still counts once.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise
from typing import Any, NamedTuple

from scalclust.databases import View, open_view
from scalclust.engine.loop import Engine
from scalclust.features.layout import Feature, Layout
from scalclust.file_rows import FileRows
from scalclust.jobs.feeding import Feeder
from scalclust.jobs.workers import DaskWorkers, open_workers, portable
from scalclust.kernels.machine import thread_limit
from scalclust.life import Status
from scalclust.models import algorithm_for
from scalclust.options import Options
from scalclust.scan.plan import Plan
from scalclust.scan.position import Position
from scalclust.scan.reader import Event, read_plan
from scalclust.store.run import Run
from scalclust.table import Batch, Table

# Of one task: enough that merging its summary costs little beside reading it.
_TASK_VALUES = 1 << 23
# If the scan may stop early, rounds must be short enough to test that now and then.
_SHORT_TASK_ROWS = 1 << 15
_FEWEST_ROUNDS = 4
_PILOT_RANGES = 2
# A second round keeps the workers busy while the first is merged.
_ROUNDS_AT_ONCE = 2
POLL_SECONDS = 0.2


@dataclass(frozen=True)
class ScanTask:
    """What every task of a round needs to know."""

    open_table: Callable[[], Table]
    options: Options
    plan: Plan
    layout: Layout
    spreads: dict[Feature, float]
    row_weight: float
    is_update: bool


class Summarised(NamedTuple):
    """What came of some ranges."""

    engine: Engine
    highest_key: Any


class _Round(NamedTuple):
    future: Any  # of its Summarised
    end: int  # the ranges done once it is in


# On the workers


def summarise(task: ScanTask, start: Position, stop: int) -> Summarised:
    """From a position up to the `stop`-th range that the plan visits."""
    engine = Engine(
        task.options,
        task.layout,
        algorithm_for(task.options),
        agreed_spreads=task.spreads,
        follows_scan=False,
    )
    # Copies, because feeding changes them.
    plan, position = replace(task.plan), replace(start)
    feeder = Feeder(engine, plan, position, task.row_weight, task.is_update)
    with thread_limit(task.options.threads or 1), task.open_table() as table:
        fields = task.layout.fields(table, weighted=True)
        with closing(read_plan(table, plan, fields, position, stop=stop)) as items:
            for item in items:
                if item is Event.RANGE_ENDED:
                    position.finish_range()
                elif isinstance(item, Batch):
                    feeder.feed(item)
        engine.flush()
    return Summarised(engine, plan.up_to)


def merge(first: Summarised, second: Summarised) -> Summarised:
    engine = first.engine.copy()  # Dask may hand the same inputs to a retry
    with thread_limit(1):
        engine.absorb(second.engine)
    return Summarised(engine, _highest(first.highest_key, second.highest_key))


def _highest(*keys: Any) -> Any:
    return max((key for key in keys if key is not None), default=None)


# On the client


def scan_on_workers(run: Run, table: Table, between_rows: Callable[[], Status | None]) -> Status:
    open_table = opener(table)
    with open_workers(run.options) as workers:
        rounds = _rounds(run, workers.slots)
        pending: deque[_Round] = deque()
        while run.position.ranges_done < len(run.plan.order):
            at_once = _ROUNDS_AT_ONCE if run.tally.rows_used else 1
            for bounds in islice(rounds, max(at_once - len(pending), 0)):
                pending.append(_submit(workers, _task(run, open_table), bounds, run.position))
            if workers.ends_within(pending[0].future, POLL_SECONDS):
                oldest = pending.popleft()
                _take_round(run, workers.result(oldest.future), oldest.end)
            elif isinstance(table, View):
                table.database.execute("SELECT 1")  # an idle transaction may be ended
            if status := between_rows():
                return status
    return Status.COMPLETE


def _take_round(run: Run, summarised: Summarised, end: int) -> None:
    run.engine.absorb(summarised.engine, may_restart=not run.life.is_update)
    if run.tally.rows_used:
        run.engine.follow()
    run.plan.up_to = _highest(run.plan.up_to, summarised.highest_key)
    run.position = Position(end)


def opener(table: Table) -> Callable[[], Table]:
    """What gives a worker the same rows. It need not list or survey files again."""
    if isinstance(table, FileRows):
        return table.fork
    assert isinstance(table, View)
    return partial(open_view, portable(table.source), table.database.export_snapshot())


def _task(run: Run, open_table: Callable[[], Table]) -> ScanTask:
    engine = run.engine
    spreads = {}
    if run.tally.rows_used:
        geometry = engine.measure()
        spreads = dict(zip(geometry.layout.features, geometry.spread.tolist(), strict=True))
    # A worker fits no model but to place its rows for standard errors, and one k does for that.
    options = replace(
        run.options, scheduler=None, match=None, k=engine.budget.ks[-1], models=None, stop="exhaust"
    )
    return ScanTask(
        open_table=open_table,
        options=options,
        plan=run.plan,
        layout=engine.layout,
        spreads=spreads,
        row_weight=run.row_weight,
        is_update=run.life.is_update,
    )


def _rounds(run: Run, slots: int) -> Iterator[list[int]]:
    """For each round, the bounds of its tasks among the plan's visits."""
    size = ranges_a_task(run, slots)
    start, end = run.position.ranges_done, len(run.plan.order)
    if not run.tally.rows_used:
        stop = min(start + _PILOT_RANGES, end)
        yield [start, stop]
        start = stop
    while start < end:
        stop = min(start + size * slots, end)
        yield [*range(start, stop, size), stop]
        start = stop


def ranges_a_task(run: Run, slots: int) -> int:
    plan, options = run.plan, run.options
    rows = _TASK_VALUES / max(len(run.engine.layout.features), 1)
    if options.stop_rule != "exhaust":
        rows = min(rows, _SHORT_TASK_ROWS)
    if options.max_rows:
        rows = min(rows, options.max_rows / slots / _FEWEST_ROUNDS)
    by_rows = rows * plan.ranges / (plan.estimated_rows or 1)
    by_rounds = len(plan.order) / slots / _FEWEST_ROUNDS
    return max(1, math.floor(min(by_rows, by_rounds)))


def _submit(workers: DaskWorkers, task: ScanTask, bounds: list[int], position: Position) -> _Round:
    futures = []
    for start, stop in pairwise(bounds):
        # A resumed run may stand part way through its first range.
        first = position if start == position.ranges_done else Position(start)
        futures.append(workers.submit(summarise, task, first, stop))
    while len(futures) > 1:
        pairs = zip(futures[::2], futures[1::2], strict=False)
        odd_one = futures[-1:] if len(futures) % 2 else []
        futures = [workers.submit(merge, after=pair) for pair in pairs] + odd_one
    return _Round(futures[0], bounds[-1])
