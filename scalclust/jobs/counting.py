"""What a pass counts for the model to keep, and the pass that does only that."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from scalclust.databases.stored_urls import is_same_database
from scalclust.errors import DataError
from scalclust.jobs.findings import findings
from scalclust.kernels.machine import thread_limit
from scalclust.labels.accumulator import Accumulator
from scalclust.labels.counts import Counts
from scalclust.labels.labelling_pass import read_ahead_depth, read_in_ranges
from scalclust.labels.profiling.profiler import Profiler
from scalclust.labels.rule_counter import RuleCounter
from scalclust.labels.typical_rows import TypicalRows, has_vectors
from scalclust.models.counted import Counted
from scalclust.progress import ProgressCallback
from scalclust.scan.opening import open_table
from scalclust.scan.prefetch import Prefetch
from scalclust.source import Source
from scalclust.store.account import Account
from scalclust.store.model_names import is_in_database
from scalclust.store.run import Run, same_rows, stored_source
from scalclust.store.slot import Slot
from scalclust.target import Target

log = logging.getLogger("scalclust")


class Profiled(NamedTuple):
    """The columns to profile beside the model's own."""

    names: Sequence[str]
    are_required: bool = False  # true if they are named now, and not remembered

    @classmethod
    def remembered(cls, account: Account) -> "Profiled | None":
        return None if account.profiled is None else cls(account.profiled)


def accumulators_for(account: Account, profiled: Profiled | None) -> list[Accumulator]:
    """All that rides on a pass, beside the counts of rows."""
    predictor = account.predictor
    found: list[Accumulator] = []
    if profiled:
        k, are_required = len(predictor.ids), profiled.are_required
        found.append(Profiler(predictor.layout, k, profiled.names, are_required=are_required))
    if any(account.fitted.rules):
        found.append(RuleCounter(predictor.layout, account.fitted.rules))
    if has_vectors(predictor.layout):
        found.append(TypicalRows(len(predictor.ids)))
    return found


def is_whole_source(run: Run, source: Source, target: Target | None, *, is_at_home: bool) -> bool:
    """Whether a pass reads all the rows that the model stands for.

    It `is_at_home` if its database or frame is known to be the model's, whatever it is called.
    """
    if target and (target.only_missing or target.dry_run):
        return False
    given, own = stored_source(source), run.source
    if not same_rows(given, own) or given.get("sheet") != own.get("sheet"):
        return False
    if is_at_home or source.file:
        return True
    return source.is_database and is_same_database(given["dsn"], own["dsn"])


def counts_all_rows(run: Run, slot: Slot | None, source: Source, target: Target | None) -> bool:
    """`is_whole_source`, for the pass that ends a sitting."""
    # The rows of a model in a database are in that one, even if it is a copy of another.
    is_in_its_database = bool(slot and is_in_database(slot.name) and source.is_database)
    is_at_home = is_in_its_database or not run.life.is_update
    return run.life.is_finished and is_whole_source(run, source, target, is_at_home=is_at_home)


def count_rows(
    account: Account,
    source: Source,
    profiled: Profiled,
    threads: int | None,
    progress: ProgressCallback | None,
) -> tuple[Counted, list[str]]:
    """A labelling pass that writes nothing. Returns its warnings too."""
    counts = Counts(account.predictor, progress, accumulators_for(account, profiled))
    with thread_limit(threads), open_table(source) as table:
        rows = read_in_ranges(table, counts.fields(table))
        counts.start(table.estimate_rows())
        with Prefetch(rows, table.cancel, read_ahead_depth(table)) as batches:
            for batch in batches:
                counts.label(batch)
        counts.finish()
    counted = counts.counted()
    if counted is None:
        raise DataError(
            f"{table.name} gave no rows that the model can label. Check the source and any --where."
        )
    warnings = findings(account, counts)["warnings"]
    for warning in warnings:
        log.warning("%s", warning)
    return counted, warnings
