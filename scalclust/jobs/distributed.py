"""A scan on Dask. Workers summarise ranges, and the summaries merge in a tree of fixed shape.

A task changes nothing but its own result, so one that runs twice still counts once.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from scalclust.databases import View, open_view
from scalclust.engine.loop import Engine
from scalclust.features.layout import Feature, Layout
from scalclust.jobs.feeding import feed
from scalclust.jobs.workers import DaskWorkers, open_workers, portable
from scalclust.kernels.machine import thread_limit
from scalclust.models import algorithm_for
from scalclust.options import Options
from scalclust.scan.plan import Plan
from scalclust.scan.position import Position
from scalclust.scan.reader import Event, read_plan
from scalclust.source import Source
from scalclust.store.run import Run
from scalclust.table import Batch, Table

# Of one task: enough that merging its summary costs little beside reading it.
_TASK_VALUES = 1 << 23
# If the scan may stop early, rounds must be short enough to test that now and then.
_WATCHED_TASK_ROWS = 1 << 15
_PILOT_RANGES = 2


@dataclass(frozen=True)
class Task:
    source: Source
    snapshot: str | None
    options: Options
    plan: Plan
    layout: Layout
    spreads: dict[Feature, float]
    weight: float
    sealed: bool


def summarise(task: Task, position: Position, stop: int) -> tuple[Engine, Any]:
    """The summary of some ranges, and the highest key that they showed."""
    engine = Engine(task.options, task.layout, algorithm_for(task.options))
    engine.tracks, engine.sealed, engine.agreed_spreads = False, task.sealed, task.spreads
    plan, position = replace(task.plan), replace(position)
    with thread_limit(task.options.threads or 1), open_view(task.source, task.snapshot) as view:
        fields = task.layout.fields(view, weighted=True)
        with closing(read_plan(view, plan, fields, position, stop=stop)) as items:
            for item in items:
                if item is Event.RANGE_ENDED:
                    position.finish_range()
                elif isinstance(item, Batch):
                    feed(engine, item, plan, position, task.weight)
        engine.flush()
    return engine, plan.up_to


def merge(first: tuple[Engine, Any], second: tuple[Engine, Any]) -> tuple[Engine, Any]:
    # Into copies, because Dask may hand the same inputs to a retry.
    engine = first[0].copy()
    with thread_limit(1):
        engine.absorb(second[0].copy())
    return engine, _highest(first[1], second[1])


def _highest(*keys: Any) -> Any:
    return max((key for key in keys if key is not None), default=None)


def scan_on_workers(run: Run, table: Table, between_rows: Callable[[], str | None]) -> str:
    """Round by round, each taken into `run` whole, so that a checkpoint is always consistent."""
    assert isinstance(table, View)
    run.engine.layout.fields(table, weighted=True)
    source, snapshot = portable(table.source), table.database.export_snapshot()
    with open_workers(run.options) as workers:
        rounds = _rounds(run, workers.slots)
        pending: deque[tuple[Any, int]] = deque()
        while run.position.ranges_done < len(run.plan.order):
            # The pilot goes alone, to set the scale; later a second round keeps workers busy.
            while len(pending) < (2 if run.engine.tally.rows_used else 1) and (
                cuts := next(rounds, None)
            ):
                pending.append(
                    (_submit(workers, run, _task(run, source, snapshot), cuts), cuts[-1])
                )
            try:
                engine, highest = workers.result(pending[0][0], 0.2)
            except TimeoutError:
                table.database.execute("SELECT 1")  # an idle transaction may be ended
            else:
                run.engine.absorb(engine)
                if run.engine.tally.rows_used:
                    run.engine.follow()
                run.plan.up_to = _highest(run.plan.up_to, highest)
                run.position = Position(pending.popleft()[1])
            if status := between_rows():
                return status
    return "complete"


def _task(run: Run, source: Source, snapshot: str | None) -> Task:
    engine, spreads = run.engine, {}
    if engine.tally.rows_used:
        geometry = engine.measure()
        spreads = dict(zip(geometry.layout.features, geometry.spread.tolist(), strict=True))
    # A worker fits no model but to place its rows for standard errors, and one k does for that.
    options = replace(
        run.options, scheduler=None, match=None, k=engine.budget.ks[-1], models=None, stop="exhaust"
    )
    return Task(
        source, snapshot, options, run.plan, engine.layout, spreads, run.row_weight, engine.sealed
    )


def _rounds(run: Run, slots: int) -> Iterator[list[int]]:
    """For each round, the bounds of its tasks among the plan's visits."""
    plan, options, done = run.plan, run.options, run.position.ranges_done
    rows = _TASK_VALUES / max(len(run.engine.layout.features), 1)
    if options.stop_rule != "exhaust":
        rows = min(rows, _WATCHED_TASK_ROWS)
    if options.max_rows:
        rows = min(rows, options.max_rows / slots / 4)
    by_size = rows * plan.ranges / (plan.estimated_rows or 1)
    size, end = max(1, math.floor(min(by_size, len(plan.order) / slots / 4))), len(plan.order)
    if not run.engine.tally.rows_used:
        yield [done, done := min(done + _PILOT_RANGES, end)]
    while done < end:
        stop = min(done + size * slots, end)
        yield [*range(done, stop, size), stop]
        done = stop


def _submit(workers: DaskWorkers, run: Run, task: Task, cuts: list[int]) -> Any:
    futures = [
        workers.submit(
            summarise,
            task,
            run.position if start == run.position.ranges_done else Position(start),
            stop,
        )
        for start, stop in pairwise(cuts)
    ]
    while len(futures) > 1:
        pairs = [tuple(futures[i : i + 2]) for i in range(0, len(futures), 2)]
        futures = [
            workers.submit(merge, after=pair) if len(pair) == 2 else pair[0] for pair in pairs
        ]
    return futures[0]
