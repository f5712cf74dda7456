"""What a pass over the rows says about whether the model still suits them."""

from typing import Any

from scalclust.labels.counts import Counts
from scalclust.models.drift import Drift
from scalclust.store.account import Account


def drift_of(account: Account, counts: Counts) -> Drift | None:
    """None if no row got a label."""
    measure = counts.measure
    if measure is None or not measure.rows:
        return None
    return Drift(account.predictor, account.fitted.energy, measure)


def findings(
    account: Account, counts: Counts, known_nulls: dict[str, int] | None = None
) -> dict[str, Any]:
    """The JSON fields `drift` and `warnings`, and `outliers` for a model that marks them."""
    warnings = counts.census.warnings(account.tally, known_nulls)
    for accumulator in counts.accumulators:
        warnings += accumulator.warnings
    drift = drift_of(account, counts)
    if drift and drift.is_stale:
        warnings.append(
            f"The model may be stale. {drift.sentence()} `scalclust refresh` fits it again."
        )
    outliers = {"outliers": counts.outliers} if account.predictor.outliers else {}
    return outliers | {"drift": drift and drift.report(), "warnings": warnings}
