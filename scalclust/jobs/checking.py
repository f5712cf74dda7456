"""A labelling pass that writes nothing, to see whether a model still suits its source."""

import logging
from collections.abc import Generator
from contextlib import closing
from typing import Any

from scalclust.errors import DataError, GateError
from scalclust.jobs.findings import drift_of, findings
from scalclust.kernels.machine import thread_limit
from scalclust.labels.counts import Counts
from scalclust.labels.labelling_pass import read_in_ranges
from scalclust.options import Options
from scalclust.progress import ProgressCallback
from scalclust.scan.opening import open_table
from scalclust.scan.planning import make_plan
from scalclust.scan.position import Position
from scalclust.scan.reader import read_plan
from scalclust.source import Source
from scalclust.store.account import Account
from scalclust.table import Batch, Field, Table, number_width

log = logging.getLogger("scalclust")


def check_rows(
    account: Account,
    source: Source,
    options: Options,
    max_drift: float | None,
    progress: ProgressCallback | None,
) -> dict[str, Any]:
    """Returns the JSON object. Of `options` only the way to scan counts."""
    counts = Counts(account.predictor, progress)
    with thread_limit(options.threads), open_table(source) as table:
        rows = table.estimate_rows()
        counts.start(rows and round(rows * (options.fraction or 1)))
        with closing(_batches(table, counts.fields(table), options)) as batches:
            for batch in batches:
                counts.label(batch)
        counts.finish()
    drift = drift_of(account, counts)
    if drift is None:
        fix = "Raise --fraction." if options.fraction else "Check the source and any --where."
        raise DataError(f"{table.name} gave no rows that the model can label. {fix}")
    report = counts.facts() | findings(account, counts)
    report["warnings"] += table.notes
    for warning in report["warnings"]:
        log.warning("%s", warning)
    if max_drift is not None and drift.error_ratio > max_drift:
        raise GateError(f"{drift.sentence()} That is above --max-drift {max_drift:g}.", report)
    return report


def _batches(table: Table, fields: list[Field], options: Options) -> Generator[Batch, None, None]:
    if options.scan == "sequential":
        yield from read_in_ranges(table, fields)
        return
    plan = make_plan(table, options, max(number_width(fields), 1))
    plan.in_key_order = plan.reads_key = False  # which only serve to resume
    with closing(read_plan(table, plan, fields, Position())) as items:
        yield from (item for item in items if isinstance(item, Batch))
