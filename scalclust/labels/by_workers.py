"""Labelling by workers, which read their own ranges and load one shared staging table.

Each attempt at a task tags its rows with a new number and returns it. Only rows with a number that
came back are used, so a task that ran twice, or was given up for dead, counts once.
"""

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from scalclust.databases import open_view, open_writer
from scalclust.databases.label_shape import Carried, LabelShape
from scalclust.databases.relation import RelationName
from scalclust.databases.writer import Writer
from scalclust.errors import WriteError
from scalclust.kernels.machine import thread_limit
from scalclust.labels.counts import Counts
from scalclust.labels.destination import Destination
from scalclust.labels.labelling_pass import load_labels
from scalclust.models.predictor import Predictor
from scalclust.options import Options
from scalclust.scan.planning import make_plan
from scalclust.source import Source
from scalclust.table import Column, Kind

_TASKS_PER_SLOT = 8
_ATTEMPT = "scalclust_attempt"


class Workers(Protocol):
    @property
    def slots(self) -> int: ...

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any: ...

    def result(self, future: Any) -> Any: ...


@dataclass(frozen=True)
class Task:
    source: Source
    snapshot: str | None
    predictor: Predictor
    table: RelationName
    shape: LabelShape


def label_ranges(task: Task, parts: list[list[str | None]]) -> tuple[int, np.ndarray]:
    """The number of this attempt, and its counts."""
    attempt, counts = secrets.randbits(62) | 1 << 62, Counts(task.predictor.ids.tolist())
    with (
        thread_limit(1),
        open_view(task.source, task.snapshot) as reader,
        open_writer(task.source, dry_run=False) as writer,
        writer.transaction(),
    ):
        shape = _tagged(task.shape, attempt)
        load_labels(writer, reader, parts, task.predictor, writer.sql(task.table), shape, counts)
    return attempt, counts.sizes


def _tagged(shape: LabelShape, attempt: int = 1 << 62) -> LabelShape:
    """The number is large, so that as a literal it is a 64-bit integer."""
    tag, staged = Carried(_ATTEMPT, str(attempt), Column(_ATTEMPT, Kind.INTEGER)), shape.staged
    return replace(staged, carried=(*staged.carried, tag), unique=False)


def _shared_table(destination: Destination) -> RelationName:
    table = destination.table
    name = destination.writer.own_name("staging", table.name, destination.column)
    return RelationName(table.schema, name, True)


def remove_leftovers(destination: Destination) -> None:
    """Drop the shared table of a run that was killed."""
    writer, table = destination.writer, _shared_table(destination)
    if writer.many_writers and not writer.dry_run and writer.lookup(table):
        with open_writer(destination.view.source, dry_run=False) as keeper:
            if keeper.claim(table):
                _drop(keeper, table)


def _drop(keeper: Writer, table: RelationName) -> None:
    with suppress(WriteError), keeper.transaction():
        keeper.run(f"DROP TABLE IF EXISTS {keeper.sql(table)}")


@contextmanager
def shared_staging(destination: Destination, shape: LabelShape) -> Iterator[RelationName]:
    """It has a connection of its own, whose lock tells later runs that the table is in use."""
    table = _shared_table(destination)
    with open_writer(destination.view.source, dry_run=False) as keeper:
        if not keeper.claim(table):
            raise WriteError(
                f"Another job is writing labels to {destination.table.name}. Wait for it to end."
            )
        try:
            with keeper.transaction():
                keeper.create_shared(table, _tagged(shape), destination.view.relation)
            yield table
        finally:
            _drop(keeper, table)


def gather(
    workers: Workers,
    task: Task,
    condition: str | None,
    counts: Counts,
) -> str:
    """Run the tasks, and return a SELECT of the labels that they staged."""
    # This connection keeps the snapshot alive.
    with open_view(task.source) as view:
        plan = make_plan(view, Options(workers=1), len(task.predictor.layout.features))
        plan.scattered = False
        task = replace(task, snapshot=view.database.export_snapshot())
        counts.start(None if condition else plan.estimated_rows)
        groups = np.array_split(
            range(plan.ranges), min(plan.ranges, workers.slots * _TASKS_PER_SLOT)
        )
        futures = [
            workers.submit(
                label_ranges, task, [[condition, *plan.conditions(view, i)] for i in group]
            )
            for group in groups
        ]
        attempts = []
        try:
            for future in futures:
                attempt, sizes = workers.result(future)
                attempts.append(str(attempt))
                counts.add_sizes(sizes)
        finally:
            for future in futures:
                future.cancel()
        table = view.database.dialect.qualified(task.table.schema, task.table.name)
    listed = ", ".join(task.shape.staged.names)
    return f"SELECT {listed} FROM {table} WHERE {_ATTEMPT} IN ({', '.join(attempts)})"
