"""Write each row's cluster to a table, a column or a file."""

import logging
from contextlib import ExitStack
from functools import partial
from typing import Any

from scalclust.databases import View, open_writer
from scalclust.databases.label_shape import LabelShape
from scalclust.databases.writer import Writer
from scalclust.errors import OptionError, ScalclustError, SourceError, WriteError
from scalclust.labels.by_workers import Task, Workers, gather, remove_leftovers, shared_staging
from scalclust.labels.counts import Counts
from scalclust.labels.destination import Destination, Fill
from scalclust.labels.labelling_pass import load_labels
from scalclust.labels.to_column import LabelColumn
from scalclust.labels.to_file import check_file, write_file
from scalclust.labels.to_table import LabelTable
from scalclust.models.predictor import Predictor
from scalclust.progress import ProgressCallback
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
    progress: ProgressCallback | None,
    workers: Workers | None = None,
) -> dict[str, Any]:
    """Returns exact counts, or for a dry run the SQL. `workers` must be able to open `source`."""
    counts = Counts(predictor.ids.tolist(), progress)
    if target.output:
        check_file(source, target.output)
        write_file(predictor, source, target.output, counts)
        return counts.report(target.output, None)
    with _open(source, dry_run=target.dry_run) as writer, ExitStack() as stack:
        destination = _destination(writer, source, target, overwrite)
        predictor.layout.fields(destination.view)
        shape = destination.shape(predictor)
        condition = destination.unlabelled(shape) if target.only_missing else None
        remove_leftovers(destination)
        fill: Fill = partial(_fill_here, destination, predictor, condition, counts)
        if workers and _can_share(destination.view):
            shared = stack.enter_context(shared_staging(destination, shape))
            task = Task(source, None, predictor, shared, shape)
            fill = partial(_fill_by_workers, writer, workers, task, condition, counts)
        changed = _apply(destination, shape, fill)
    name = target.label_table or f"{source.view}.{destination.column}"
    if target.dry_run:
        return counts.report(name, None) | {"sql": writer.statements}
    return counts.report(name, changed)


def _open(source: Source, *, dry_run: bool) -> Writer:
    if source.file:
        raise OptionError("Labels for a file go to a file. Use --output FILE.csv or .parquet.")
    try:
        return open_writer(source, dry_run=dry_run)
    except SourceError as error:
        if dry_run or "lock" not in str(error):
            raise
        raise WriteError(f"Cannot write. {error}") from error


def _destination(writer: Writer, source: Source, target: Target, overwrite: bool) -> Destination:
    kind = LabelTable if target.label_table else LabelColumn
    with writer.looking():
        return kind(writer, View(writer.database, source), target, overwrite)


def _can_share(view: View) -> bool:
    if view.key or (view.relation.is_table and view.database.extent(view.relation)):
        return True
    log.warning("%s has no key to split it by, so it is labelled without the workers.", view.name)
    return False


def _apply(destination: Destination, shape: LabelShape, fill: Fill) -> int | None:
    writer, wants_index = destination.writer, destination.target.index
    while True:
        try:
            with writer.transaction():
                changed = destination.write(shape, fill)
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
    return changed


def _fill_here(
    destination: Destination,
    predictor: Predictor,
    condition: str | None,
    counts: Counts,
    table: str,
    shape: LabelShape,
) -> int:
    writer = destination.writer
    if writer.dry_run:
        writer.load(table, shape, ())
        return 0
    with writer.reading(destination.view) as reader:
        counts.start(reader.estimate_rows([condition]))
        load_labels(writer, reader, [[condition]], predictor, table, shape, counts)
    counts.finish()
    return counts.rows


def _fill_by_workers(
    writer: Writer,
    workers: Workers,
    task: Task,
    condition: str | None,
    counts: Counts,
    table: str,
    shape: LabelShape,
) -> int:
    select = gather(workers, task, condition, counts)
    if writer.run(f"INSERT INTO {table} ({writer.listed(shape.names)}) {select}") != counts.rows:
        raise WriteError("The workers' labels were lost, as after a server restart. Run it again.")
    counts.finish()
    return counts.rows
