"""The labelling pass, in this process or on the run's Dask workers."""

from functools import partial
from typing import Any

from scalclust.databases import writer_class
from scalclust.jobs.workers import open_workers, portable
from scalclust.kernels.machine import thread_limit
from scalclust.labels import write_labels
from scalclust.models.predictor import Predictor
from scalclust.options import Options
from scalclust.progress import ProgressCallback
from scalclust.source import Source
from scalclust.target import Target


def label_rows(
    predictor: Predictor,
    source: Source,
    target: Target,
    overwrite: bool,
    progress: ProgressCallback | None,
    options: Options,
) -> dict[str, Any]:
    write = partial(write_labels, predictor, target=target, overwrite=overwrite, progress=progress)
    with thread_limit(options.threads):
        if not (options.distributed and _workers_can_write(source, target)):
            return write(source)
        with open_workers(options) as workers:
            return write(portable(source), workers=workers)


def _workers_can_write(source: Source, target: Target) -> bool:
    """A file, a DuckDB database and a SQLite database each take one writer."""
    if source.file or target.output or target.dry_run:
        return False
    return writer_class(source.dsn).many_writers
