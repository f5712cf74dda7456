"""The labelling pass, in this process or on the run's Dask workers, and what it warns of."""

import logging
from functools import partial
from typing import Any

from scalclust.databases import writer_class
from scalclust.jobs.workers import open_workers, portable
from scalclust.kernels.machine import thread_limit
from scalclust.labels import write_labels
from scalclust.labels.counts import Counts
from scalclust.options import Options
from scalclust.progress import ProgressCallback
from scalclust.source import Source
from scalclust.store.account import Account
from scalclust.target import Target

log = logging.getLogger("scalclust")


def label_rows(
    account: Account,
    source: Source,
    target: Target,
    overwrite: bool,
    progress: ProgressCallback | None,
    options: Options,
) -> dict[str, Any]:
    predictor = account.predictor
    counts = Counts(predictor.ids.tolist(), progress)
    write = partial(write_labels, predictor, target=target, overwrite=overwrite, counts=counts)
    with thread_limit(options.threads):
        if options.distributed and _workers_can_write(source, target):
            for_workers = portable(source)
            with open_workers(options) as workers:
                report = write(for_workers, workers=workers)
        else:
            report = write(source)
    warnings = counts.census.warnings(account.tally, _nulls_read_again(account, target))
    for warning in warnings:
        log.warning("%s", warning)
    return report | {"warnings": warnings}


def _workers_can_write(source: Source, target: Target) -> bool:
    """A file, a DuckDB database and a SQLite database each take one writer."""
    if source.file or target.output or target.dry_run:
        return False
    return writer_class(source.dsn).many_writers


def _nulls_read_again(account: Account, target: Target) -> dict[str, int]:
    """A row that --nulls skip leaves out stays NULL in a label column, so each pass meets it.

    This allows for twice as many as the fit met, since such rows pile up as the table grows.
    """
    if not (target.only_missing and target.label_column and account.options.nulls == "skip"):
        return {}
    factor = 2 / (account.share_read or 1)
    return {name: round(count * factor) for name, count in account.tally.nulls.items()}
