"""Write each row's cluster to a table, a column or a file."""

from typing import Any

from scalclust.databases import open_writer
from scalclust.databases.database import LockedError
from scalclust.databases.writer import Writer
from scalclust.errors import OptionError, WriteError
from scalclust.labels.by_workers import Workers
from scalclust.labels.companion import Companion
from scalclust.labels.counts import Counts
from scalclust.labels.label_write import LabelWrite, destination_for
from scalclust.labels.to_file import check_file, write_file
from scalclust.models.predictor import Predictor
from scalclust.source import Source
from scalclust.target import Target


def check_target(source: Source, target: Target, *, overwrite: bool) -> None:
    """Refuse what is bound to fail, before any work is done. Nothing is created."""
    if target.output:
        check_file(source, target.output)
        return
    with _open(source, dry_run=True) as writer:
        destination_for(writer, source, target, overwrite)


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
    with _open(source, dry_run=target.dry_run) as writer:
        destination = destination_for(writer, source, target, overwrite)
        if target.batch_rows:
            return LabelWrite(destination, predictor, counts).in_batches()
        return LabelWrite(destination, predictor, counts).at_once(Companion(), workers)


def _open(source: Source, *, dry_run: bool) -> Writer:
    if source.file:
        raise OptionError("Labels for a file go to a file. Use --output FILE.csv or .parquet.")
    try:
        return open_writer(source, dry_run=dry_run)
    except LockedError as error:
        if dry_run:  # it only asked to read
            raise
        raise WriteError(f"Cannot write. {error}") from error
