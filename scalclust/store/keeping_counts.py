"""Put the counts of a pass in the stored model, which stays the same model and the same version."""

from dataclasses import replace

import numpy as np

from scalclust.errors import ModelFileError, ScalclustError
from scalclust.store.run import Run, log, same_rows
from scalclust.store.slot import Slot


def keep_counts(slot: Slot, run: Run, version: int | None, *, has_lock: bool) -> None:
    """`run` is the stored model, with its counts. A failure is told, and is never raised."""
    assert run.fitted.counted
    has_profile = run.fitted.counted.profile is not None
    try:
        # Only a user who asks for a profile gets a file that the last release cannot read.
        slot.amend(
            version,
            lambda stored: _with_counts_of(run, stored, slot.name),
            has_lock=has_lock,
            may_upgrade=has_profile,
        )
    except ScalclustError as error:
        if has_profile:
            log.warning("The profile is not kept in the model. %s", error)
        else:
            log.info("The exact sizes are not kept in the model. %s", error)


def _with_counts_of(run: Run, stored: Run, name: str) -> Run:
    """All else stays as it is stored, since another job may have changed some of it."""
    is_same = stored.life.is_finished and stored.fitted.identity == run.fitted.identity
    if not (is_same and same_rows(stored.source, run.source)):
        raise ModelFileError(f"{name} holds another model now.")
    counted, earlier = run.fitted.counted, stored.fitted.counted
    assert counted
    if counted.profile is None and earlier and np.array_equal(earlier.rows, counted.rows):
        counted = replace(counted, profile=earlier.profile)
    return stored.with_counts(counted, run.profiled)
