"""Read a plan's ranges, on one connection or several, and deliver them in order."""

from collections.abc import Generator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from enum import Enum

from scalclust.databases import View
from scalclust.scan.plan import Plan
from scalclust.scan.position import Position
from scalclust.scan.prefetch import Prefetch
from scalclust.scan.ranges import read_range
from scalclust.table import Batch, Field, Table

# About one default buffer, so that reading goes on while a fill is compressed.
_BATCHES_AHEAD = 32
_BATCHES_A_RANGE = 8


class Event(Enum):
    RANGE_ENDED = "range ended"
    WAITING = "waiting"  # nothing has come for a moment; a chance to notice a request to stop


def read_plan(
    table: Table,
    plan: Plan,
    fields: Sequence[Field],
    start: Position,
    readers: int = 1,
    stop: int | None = None,
) -> Generator[Batch | Event, None, None]:
    """Readers take ranges in turn, so the order of rows does not depend on their number."""
    start = replace(start)
    visits = range(start.ranges_done, len(plan.order) if stop is None else stop)

    def share(own: Table, own_visits: range) -> Generator[Batch | Event, None, None]:
        for visit in own_visits:
            yield from read_range(
                own, plan, fields, start if visit == visits[0] else Position(visit)
            )
            yield Event.RANGE_ENDED

    with ExitStack() as stack:
        tables = [table]
        if isinstance(table, View) and table.relation.is_table and not table.source.where:
            table.database.expect_plain_scan()
        if readers > 1 and isinstance(table, View) and table.any_thread:
            snapshot = table.database.export_snapshot()
            for _ in range(min(readers, len(visits)) - 1):
                tables.append(stack.enter_context(table.fork(snapshot)))
        depth = max(_BATCHES_AHEAD // len(tables), _BATCHES_A_RANGE) if table.any_thread else 0
        queues = [
            stack.enter_context(
                Prefetch(share(own, visits[turn :: len(tables)]), own.cancel, depth)
            )
            for turn, own in enumerate(tables)
        ]
        for turn in range(len(visits)):
            item = None
            while item is not Event.RANGE_ENDED:
                item = queues[turn % len(queues)].poll()
                yield Event.WAITING if item is None else item
