"""Write each row's cluster to a table, a column or a file.

In a database this is one transaction: readers see the old labels until it commits, and a failure
leaves them as they were.
"""

import logging
from contextlib import ExitStack
from functools import partial
from typing import Any

from scalclust.databases import View, open_writer
from scalclust.databases.database import LockedError
from scalclust.databases.label_shape import LabelShape
from scalclust.databases.time_zones import warn_of_time_zone
from scalclust.databases.writer import Writer
from scalclust.errors import OptionError, ScalclustError, WriteError
from scalclust.labels.by_workers import (
    LabellingTask,
    Workers,
    can_split_among_workers,
    load_by_workers,
    remove_leftovers,
    worker_table,
)
from scalclust.labels.counts import Counts
from scalclust.labels.destination import Destination, Written
from scalclust.labels.labelling_pass import load_labels
from scalclust.labels.staging import LabelLoader
from scalclust.labels.to_column import LabelColumn
from scalclust.labels.to_file import check_file, write_file
from scalclust.labels.to_table import LabelTable
from scalclust.models.predictor import Predictor
from scalclust.source import Source
from scalclust.target import Target

log = logging.getLogger("scalclust")


def check_target(source: Source, target: Target, *, overwrite: bool) -> None:
    """Refuse what is bound to fail, before any work is done. Nothing is created."""
    if target.output:
        check_file(source, target.output)
        return
    with _open(source, dry_run=True) as writer:
        _destination(writer, source, target, overwrite)


def write_labels(
    predictor: Predictor,
    source: Source,
    target: Target,
    *,
    overwrite: bool,
    counts: Counts,
    workers: Workers | None = None,
) -> dict[str, Any]:
    """Returns exact counts, or for a dry run the SQL. `workers` must be able to open `source`."""
    if target.output:
        check_file(source, target.output)
        write_file(predictor, source, target.output, counts)
        return counts.report(target.output, None)
    with _open(source, dry_run=target.dry_run) as writer, ExitStack() as stack:
        destination = _destination(writer, source, target, overwrite)
        predictor.layout.fields(destination.view)  # raises if the source no longer suits the model
        warn_of_time_zone(destination.view)
        with writer.looking():
            shape = destination.shape(predictor)
        condition = destination.unlabelled(shape) if target.only_missing else None
        remove_leftovers(destination)
        load_into: LabelLoader
        if workers and can_split_among_workers(destination.view):
            table = stack.enter_context(worker_table(destination, shape))
            task = LabellingTask(source, predictor, table, shape, condition)
            load_into = partial(load_by_workers, writer, workers, task, counts)
        else:
            load_into = partial(_load_here, destination, predictor, condition, counts)
        written = _commit_labels(destination, shape, load_into)
    counts.remove(written.vanished)
    name = target.label_table or f"{source.view}.{destination.column}"
    if target.dry_run:
        return counts.report(name, None) | {"sql": writer.statements}
    return counts.report(name, written.changed)


def _open(source: Source, *, dry_run: bool) -> Writer:
    if source.file:
        raise OptionError("Labels for a file go to a file. Use --output FILE.csv or .parquet.")
    try:
        return open_writer(source, dry_run=dry_run)
    except LockedError as error:
        if dry_run:  # it only asked to read
            raise
        raise WriteError(f"Cannot write. {error}") from error


def _destination(writer: Writer, source: Source, target: Target, overwrite: bool) -> Destination:
    kind = LabelTable if target.label_table else LabelColumn
    with writer.looking():
        return kind(writer, View(writer.database, source), target, overwrite)


def _commit_labels(destination: Destination, shape: LabelShape, load_into: LabelLoader) -> Written:
    """Write the labels and any index."""
    writer = destination.writer
    # A database that ran out of memory may be allowed more, and then it all starts again.
    while True:
        try:
            with writer.transaction():
                written = destination.write(shape, load_into)
                wants_index = destination.target.index or written.needs_index
                if wants_index and writer.indexes_in_transaction:
                    writer.create_index(destination.table, destination.column)
            break
        except ScalclustError as error:
            if not writer.make_room(error):
                raise
    if wants_index and not writer.indexes_in_transaction:
        try:
            writer.create_index(destination.table, destination.column)
        except WriteError as error:
            log.warning("The labels are written, but not their index. %s", error)
    return written


def _load_here(
    destination: Destination,
    predictor: Predictor,
    condition: str | None,
    counts: Counts,
    table: str,
    shape: LabelShape,
) -> int:
    """A `LabelLoader` that works in this process, once all but its last two arguments are given."""
    writer = destination.writer
    if writer.dry_run:
        writer.load(table, shape, ())
        return 0
    with writer.reading(destination.view) as reader:
        counts.start(reader.estimate_rows([condition]))
        load_labels(writer, reader, [[condition]], predictor, table, shape, counts)
    counts.finish()
    return counts.rows
