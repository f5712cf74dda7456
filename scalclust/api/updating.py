"""Folding new rows into a finished model."""

import os
from dataclasses import replace
from typing import Any

from scalclust import limits
from scalclust.api.arguments import take_target
from scalclust.api.session import Outcome, Session
from scalclust.api.slots import Home, held
from scalclust.api.update_config import Leftovers
from scalclust.errors import OptionError
from scalclust.jobs.new_rows.updating import update_run
from scalclust.progress import ProgressCallback
from scalclust.source import Source
from scalclust.store.run import Run, same_rows, stored_source
from scalclust.store.slot import Slot
from scalclust.table import Table


def update(
    old: Run,
    home: Home | None,
    source: Source,
    values: dict[str, Any],
    leftovers: Leftovers,
    new_weight: float,
    progress: ProgressCallback | None,
    monitor: bool,
) -> tuple[Slot | None, Run, Outcome]:
    """`values` are the options that are left once the source's are taken."""
    if not 0 < new_weight <= limits.MAX_WEIGHT:
        raise OptionError(f"--new-weight must be above 0 and finite, not {new_weight}.")
    target = take_target(values)
    # These are set even if not given, so that the old model's are not inherited.
    path: str | os.PathLike[str] | None = values.setdefault("model", None)
    overwrite = values.setdefault("overwrite", False)
    keep_versions = values.setdefault("keep_versions", None)
    is_own_source = same_rows(stored_source(source), old.source)
    if target and target.label_table and not is_own_source:
        # These rows are only the new ones, and the table must not lose the old ones' labels.
        target = replace(target, only_missing=True)
    refresh, warnings = leftovers.settled(old, is_saved=path is not None, is_own=is_own_source)

    def prepare(table: Table) -> Run:
        run = update_run(old, table, source, new_weight, values)
        run.refresh = refresh
        for warning in warnings:
            run.warn(warning)
        return run

    with held(path, source, keep_versions) as slot:
        if slot and old.life.is_finished:
            slot.claim(overwrite)
        if slot and home and home.was_latest:
            slot.check_builds_on(home.address)
        if refresh and refresh.publish:
            from scalclust.publish import check_publishable

            check_publishable(source, refresh.publish, overwrite=overwrite)
        earlier = old if refresh else None
        session = Session(source, target, overwrite, progress, monitor, slot, earlier)
        run, outcome = session.scan(prepare)
    return session.saved_in, run, outcome
