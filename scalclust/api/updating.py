"""Folding new rows into a finished model."""

import os
from dataclasses import replace
from typing import Any

from scalclust import limits
from scalclust.api.arguments import take_target
from scalclust.api.session import Outcome, Session
from scalclust.api.slots import Home, held
from scalclust.errors import OptionError
from scalclust.jobs.starting import update_run
from scalclust.progress import ProgressCallback
from scalclust.source import Source
from scalclust.store.run import Run, same_rows, stored_source
from scalclust.store.slot import Slot


def update(
    old: Run,
    home: Home | None,
    source: Source,
    values: dict[str, Any],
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
    if target and target.label_table and not same_rows(stored_source(source), old.source):
        # These rows are only the new ones, and the table must not lose the old ones' labels.
        target = replace(target, only_missing=True)
    with held(path, source, keep_versions) as slot:
        if slot and old.life.is_finished:
            slot.claim(overwrite)
        if slot and home and home.was_latest:
            slot.check_builds_on(home.address)
        session = Session(source, target, overwrite, progress, monitor, slot)
        run, outcome = session.scan(
            lambda table: update_run(old, table, source, new_weight, values)
        )
    return session.saved_in, run, outcome
