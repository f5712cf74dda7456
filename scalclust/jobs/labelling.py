"""The labelling pass, on this machine or on the run's Dask cluster."""

from functools import partial
from typing import Any

from scalclust.databases.writing import writer_class
from scalclust.jobs.cluster import open_cluster, portable
from scalclust.kernels.machine import thread_limit
from scalclust.options import Options
from scalclust.progress import ProgressCallback
from scalclust.publish import write_labels
from scalclust.source import Source
from scalclust.store.run import Run
from scalclust.target import Target


def label_rows(
    run: Run,
    source: Source,
    target: Target,
    overwrite: bool,
    progress: ProgressCallback | None,
    options: Options,
) -> dict[str, Any]:
    write = partial(write_labels, run, target=target, overwrite=overwrite, progress=progress)
    with thread_limit(options.threads):
        if not (options.distributed and _workers_can_write(source, target)):
            return write(source)
        with open_cluster(options) as cluster:
            return write(portable(source), workers=cluster)


def _workers_can_write(source: Source, target: Target) -> bool:
    """A file, a DuckDB database and a SQLite database each take one writer."""
    if source.file or target.output or target.dry_run:
        return False
    return writer_class(source.dsn).many_writers
