"""The rows of one further pass, taken into its refiner by this process or by Dask's workers.

Both ways yield whenever the position and the refiner agree, with the count of rows just taken.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from scalclust.databases import View
from scalclust.features.layout import Layout
from scalclust.jobs.distributed import POLL_SECONDS, opener, ranges_a_task
from scalclust.jobs.workers import DaskWorkers
from scalclust.kernels.machine import thread_limit
from scalclust.models.refiner import Part, Refiner
from scalclust.scan.plan import Plan
from scalclust.scan.position import Position
from scalclust.scan.reader import Event, read_plan
from scalclust.store.run import Run
from scalclust.table import Batch, Field, Table

# For each worker thread, so that it has another while the last one's result is taken in.
_TASKS_AT_ONCE = 2
# A task has this many times its share of the room, since rows near a boundary may lie together.
_ROOM_LEEWAY = 2
_LEAST_TASK_ROOM = 1024


class Rereading:
    """A pass as far as it has come."""

    def __init__(self, new_refiner: Callable[[int], Refiner], room: int, start: Position) -> None:
        self.new_refiner = new_refiner
        self.room = room
        self.refiner = new_refiner(room)
        self.position = start


def reread(
    rereading: Rereading,
    plan: Plan,
    table: Table,
    fields: Sequence[Field],
    readers: int = 1,
    stop: int | None = None,
    most_rows: float = math.inf,
) -> Generator[int, None, None]:
    position = rereading.position
    with closing(read_plan(table, plan, fields, position, readers, stop)) as items:
        for item in items:
            if item is Event.RANGE_ENDED:
                position.finish_range()
            if not isinstance(item, Batch):
                yield 0
                continue
            taken = item.cut(0, int(min(most_rows, len(item))))
            if len(taken):
                rereading.refiner.take(taken)
                position.advance(taken, plan)
                most_rows -= len(taken)
                yield len(taken)
            if len(taken) < len(item):
                return


@dataclass(frozen=True)
class _Task:
    open_table: Callable[[], Table]
    plan: Plan
    layout: Layout
    new_refiner: Callable[[int], Refiner]
    room: int
    threads: int


def _reread_some(task: _Task, start: Position, stop: int) -> Part:
    """On a worker. It changes only copies, so a task that runs twice still counts once."""
    rereading = Rereading(task.new_refiner, task.room, replace(start))
    with thread_limit(task.threads), task.open_table() as table:
        fields = task.layout.fields(table, weighted=True)
        deque(reread(rereading, replace(task.plan), table, fields, stop=stop), maxlen=0)
    return rereading.refiner.part()


def reread_on_workers(
    rereading: Rereading, run: Run, plan: Plan, table: Table, workers: DaskWorkers
) -> Generator[int, None, None]:
    """Tasks are taken in in their order, so the model does not depend on which ends first."""
    size, end = ranges_a_task(run, workers.slots), len(plan.order)
    room = max(_ROOM_LEEWAY * rereading.room * size // end, _LEAST_TASK_ROOM)
    room, threads = min(room, rereading.room), run.options.threads or 1
    task = _Task(opener(table), plan, run.engine.layout, rereading.new_refiner, room, threads)
    first = rereading.position
    starts = iter(range(first.ranges_done, end, size))
    pending: deque[tuple[Any, int]] = deque()  # each future, and the ranges done once it is in
    while rereading.position.ranges_done < end:
        for start in islice(starts, max(_TASKS_AT_ONCE * workers.slots - len(pending), 0)):
            position = first if start == first.ranges_done else Position(start)
            stop = min(start + size, end)
            pending.append((workers.submit(_reread_some, task, position, stop), stop))
        if workers.ends_within(pending[0][0], POLL_SECONDS):
            future, stop = pending.popleft()
            part: Part = workers.result(future)
            rereading.refiner.take_part(*part)
            rereading.position = Position(stop)
            yield part.gathered.rows_read
        else:
            if isinstance(table, View):
                table.database.execute("SELECT 1")  # an idle transaction may be ended
            yield 0
