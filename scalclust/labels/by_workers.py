"""Labelling by workers, which read their own ranges and all load one *worker table*.

The client then copies the labels from there, inside its own transaction.

Each attempt at a task tags its rows with a new number and returns it. Only rows with a number that
came back are used, so a task that ran twice, or was given up for dead, counts once.
"""

import logging
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from scalclust.databases import View, open_view, open_writer
from scalclust.databases.label_shape import Carried, LabelShape
from scalclust.databases.lines import Span, where
from scalclust.databases.range_reader import spans_of
from scalclust.databases.relation import RelationName
from scalclust.databases.writer import Writer
from scalclust.errors import ScalclustError, WriteError
from scalclust.kernels.machine import thread_limit
from scalclust.labels.accumulator import Accumulator
from scalclust.labels.counts import Counts, Subtotal
from scalclust.labels.destination import Destination
from scalclust.labels.labelling_pass import Portion, load_labels
from scalclust.models.predictor import Predictor
from scalclust.options import Options
from scalclust.scan.planning import make_plan
from scalclust.source import Source
from scalclust.table import Column, Kind

log = logging.getLogger("scalclust")
_TASKS_PER_SLOT = 8  # several, so that one slow task does not leave the other workers idle
_ATTEMPT = "scalclust_attempt"  # the column of the tag
# An attempt's number is this plus random lower bits. As a literal it is then a 64-bit integer.
_LEAST_ATTEMPT = 1 << 62


class Workers(Protocol):
    """What labelling needs of Dask."""

    @property
    def slots(self) -> int:
        """How many tasks can run at once."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A future of the call, which may run more than once."""

    def result(self, future: Any) -> Any: ...


@dataclass(frozen=True)
class LabellingTask:
    """What every worker needs, beside the ranges that are its own."""

    source: Source
    predictor: Predictor
    table: RelationName  # the worker table
    shape: LabelShape
    condition: str | None  # only the rows that meet it are labelled
    accumulators: list[Accumulator]  # blank
    snapshot: str | None = None


def can_split_among_workers(view: View) -> bool:
    """It warns if not."""
    if view.key or (view.relation.is_table and view.database.extent(view.relation)):
        return True
    log.warning("%s has no key to split it by, so it is labelled without the workers.", view.name)
    return False


# On a worker


def label_ranges(task: LabellingTask, portions: list[Portion]) -> tuple[int, Subtotal]:
    """Label some ranges into the worker table. Returns the attempt's number and its counts."""
    attempt = _LEAST_ATTEMPT + secrets.randbelow(_LEAST_ATTEMPT)
    counts = Counts(task.predictor, None, task.accumulators)
    with (
        thread_limit(1),
        open_writer(task.source, dry_run=False) as writer,
    ):
        table, shape = writer.sql(task.table), _tagged(task.shape, attempt)

        def load() -> None:
            counts.start(None)
            with open_view(task.source, task.snapshot) as reader:
                load_labels(writer, reader, portions, table, shape, counts)

        writer.commit_with_retries(load)
    return attempt, counts.subtotal


def _tagged(shape: LabelShape, attempt: int) -> LabelShape:
    """The shape of the worker table, where the attempt's number is one more carried value."""
    tag = Carried(_ATTEMPT, str(attempt), Column(_ATTEMPT, Kind.INTEGER), is_computed=True)
    loaded = shape.loaded
    return replace(loaded, carried=(*loaded.carried, tag), unique=False)


# On the client


def load_by_workers(
    writer: Writer,
    workers: Workers,
    task: LabellingTask,
    counts: Counts,
    table: str,
    shape: LabelShape,
) -> int:
    """A `LabelLoader`, once all but its last two arguments are given."""
    attempts = ", ".join(map(str, _run_tasks(workers, task, counts)))
    loaded = writer.sql(task.table)
    copy = (
        f"INSERT INTO {table} ({writer.listed(shape.names)}) "
        f"SELECT {', '.join(task.shape.loaded.names)} FROM {loaded}"
    )
    copied = 0
    for part in writer.cutter.parts(loaded):
        copied += writer.run(copy + where([f"{_ATTEMPT} IN ({attempts})", *part]))
    if copied != counts.rows:
        raise WriteError("The workers' labels were lost, as after a server restart. Run it again.")
    counts.finish()
    return counts.rows


def _run_tasks(workers: Workers, task: LabellingTask, counts: Counts) -> list[int]:
    """Have the whole source labelled, and return the numbers of the attempts that count."""
    # This connection keeps the snapshot alive.
    with open_view(task.source) as view:
        shares, expected_rows = _shares(view, task, workers.slots * _TASKS_PER_SLOT)
        task = replace(task, snapshot=view.database.export_snapshot())
        counts.start(None if task.condition else expected_rows)
        futures = [workers.submit(label_ranges, task, portions) for portions in shares]
        attempts = []
        try:
            while futures:
                attempt, subtotal = workers.result(futures[0])
                del futures[0]  # which frees the worker's copy
                attempts.append(attempt)
                counts.add_subtotal(subtotal)
        finally:
            for future in futures:
                future.cancel()
    return attempts


def _shares(view: View, task: LabellingTask, most: int) -> tuple[list[list[Portion]], int | None]:
    """The rows of each task, and an estimate of how many there are in all."""
    if limit := view.database.statement_limit:
        spans = spans_of(view, limit, most)
        joined = [
            Span(spans[run[0]].after, spans[run[-1]].up_to) for run in _runs(len(spans), most)
        ]
        return [[Portion([task.condition], span)] for span in joined], view.estimate_rows()
    # Any number of workers makes the planner cut the source into ranges.
    plan = make_plan(view, Options(workers=1), len(task.predictor.layout.features))
    plan.scattered = False  # every row is read, so the order may as well be the table's
    shares = []
    for visits in _runs(plan.ranges, most):
        shares.append([Portion([task.condition, *plan.bounds(view, visit)]) for visit in visits])
    return shares, plan.estimated_rows


def _runs(count: int, most: int) -> list[np.ndarray]:
    """The numbers below `count`, in at most so many runs of about one length."""
    return np.array_split(range(count), min(count, most))


# The worker table


@contextmanager
def worker_table(destination: Destination, shape: LabelShape) -> Iterator[RelationName]:
    """A connection of its own holds a lock, which tells later runs that the table is in use."""
    source, table = destination.view.source, _worker_table_name(destination)
    with open_writer(source, dry_run=False) as keeper:
        if not keeper.claim(table):
            raise WriteError(
                f"Another job is writing labels to {destination.table.name}. Wait for it to end."
            )
        try:
            with open_writer(source, dry_run=False) as maker, maker.transaction():
                tagged = _tagged(shape, _LEAST_ATTEMPT)
                maker.create_worker_table(table, tagged, destination.view.relation)
            yield table
        finally:
            _drop(source, table)


def remove_leftovers(destination: Destination) -> None:
    """Drop the worker table of a run that was killed."""
    writer, source = destination.writer, destination.view.source
    table = _worker_table_name(destination)
    if writer.many_writers and not writer.dry_run and writer.lookup(table):
        with open_writer(source, dry_run=False) as keeper:
            if keeper.claim(table):
                _drop(source, table)


def _worker_table_name(destination: Destination) -> RelationName:
    """The same for every run that writes to this destination, so that a later one can find it."""
    table = destination.table
    name = destination.writer.own_name("staging", table.name, destination.column)
    return RelationName(table.schema, name, is_table=True)


def _drop(source: Source, table: RelationName) -> None:
    """If it fails, the next run tries again."""
    with (
        suppress(ScalclustError),
        open_writer(source, dry_run=False) as writer,
        writer.transaction(),
    ):
        writer.run(f"DROP TABLE IF EXISTS {writer.sql(table)}")
