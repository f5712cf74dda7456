"""The start of a write of labels: the checks that need no model, and the connection."""

from scalclust.databases import open_writer
from scalclust.databases.database import LockedError
from scalclust.databases.writer import Writer
from scalclust.errors import OptionError, WriteError
from scalclust.labels.label_write import destination_for
from scalclust.labels.to_file import check_file
from scalclust.source import Source
from scalclust.target import Target


def check_target(source: Source, target: Target, *, overwrite: bool) -> None:
    """Refuse what is bound to fail, before any work is done. Nothing is created."""
    if target.output:
        check_file(source, target.output)
        return
    with open_for_labels(source, dry_run=True) as writer:
        destination_for(writer, source, target, overwrite)


def open_for_labels(source: Source, *, dry_run: bool) -> Writer:
    if source.file:
        raise OptionError("Labels for a file go to a file. Use --output FILE.csv or .parquet.")
    try:
        return open_writer(source, dry_run=dry_run)
    except LockedError as error:
        if dry_run:  # it only asked to read
            raise
        raise WriteError(f"Cannot write. {error}") from error
