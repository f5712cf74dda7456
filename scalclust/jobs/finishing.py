"""From a run's summary to its result, with what the user should know about it."""

from dataclasses import replace

import numpy as np

from scalclust.errors import DataError
from scalclust.features.layout import DATED
from scalclust.features.tally import Tally
from scalclust.models.final import fit_result
from scalclust.models.profiles import standard_scores
from scalclust.models.result import Result
from scalclust.store.run import Run

# A cluster is a handful if it has at most this many rows, or this share of a large table,
_HANDFUL_ROWS, _HANDFUL_SHARE = 10, 5e-4
# unless that is as much as this share of a small one.
_REAL_SHARE = 0.02
_EXTREME_DEVIATIONS = 4
# With fewer subclusters than this for each cluster, quality suffers.
_SUBCLUSTERS_A_CLUSTER = 5


def result_of(run: Run, quick: bool = False) -> Result:
    """The model, with standard errors if it rests on a part of the rows."""
    result = fit_result(run.engine, run.keep_ids, quick)
    if run.share_read == 1 or run.life.is_update:
        return result
    errors = run.engine.standard_errors(result.reference, run.share_read or 0)
    return replace(result, standard_errors=errors)


def require_rows(run: Run, name: str) -> None:
    """Raises if there is nothing to fit a model on. `name` is the source's."""
    tally, k = run.tally, run.options.ks[0]
    if not tally.rows_read:
        fix = "Raise --fraction." if run.plan.fraction < 1 else "Check the source and any --where."
        raise DataError(f"{name} gave no rows. {fix}")
    if not tally.rows_used:
        raise _all_skipped(tally)
    if tally.rows_used < k and run.options.k != "auto":
        raise DataError(f"k={k} is more than the {tally.rows_used} usable rows. Lower -k.")
    layout = run.engine.layout
    if not layout.seen.any() and not layout.categories:
        raise DataError(f"{name} has only NULLs in the chosen columns. Name others with --columns.")


def _all_skipped(tally: Tally) -> DataError:
    cause = " for a weight of 0"
    if tally.nulls:
        emptiest = max(tally.nulls, key=lambda name: tally.nulls[name])
        cause = f"; {emptiest!r} is missing in {tally.nulls[emptiest]:,}"
    return DataError(
        f"All {tally.rows_read:,} rows were skipped{cause}. "
        "Leave that column out, or use --nulls mean."
    )


def warn_about(run: Run) -> None:
    """Of a run that has its final result."""
    result, budget = run.fitted, run.engine.budget
    k, lowest_k = len(result.ids), run.options.ks[0]
    if k < lowest_k:
        run.warn(f"There are fewer distinct rows than k={lowest_k}, so k is {k}.")
    if run.engine.fills and budget.subclusters < _SUBCLUSTERS_A_CLUSTER * k:
        run.warn(f"The buffer is small for k={k}, which may cost quality. Raise --buffer.")
    if len(result.scores) > 2 and not run.life.is_update and k == budget.ks[-1]:
        run.warn(f"The best k, {k}, is the highest that was tried. A wider range may do better.")
    for name, count in run.tally.unreadable.items():
        run.warn(
            f"Column {name!r} has {count:,} values that are not numbers; they count as missing."
        )
    if warning := _outlier_warning(result, run.tally.rows_used):
        run.warn(warning)


def _outlier_warning(result: Result, rows: int) -> str | None:
    """About clusters that were spent on a few extreme rows."""
    layout = result.geometry.layout
    shares = result.clusters.weight / result.geometry.weight
    handful = max(_HANDFUL_ROWS, _HANDFUL_SHARE * rows)
    is_handful = (shares * rows <= handful) & (shares < _REAL_SHARE)
    scores = standard_scores(result.geometry, result.clusters)
    deviations = np.abs(scores[:, : layout.number_count])
    is_extreme = deviations.max(axis=1, initial=0) > _EXTREME_DEVIATIONS
    outlying = np.flatnonzero(is_handful & is_extreme)
    if not outlying.size:
        return None

    features = [layout.features[deviations[index].argmax()] for index in outlying]
    names = list(dict.fromkeys(feature.column for feature in features))
    could_be_logged = [
        column.name
        for column in layout.inputs
        if column.name in names and not column.log and column.kind not in DATED
    ]
    ids = ", ".join(str(result.ids[index]) for index in outlying)
    subject = f"Clusters {ids} are each" if outlying.size > 1 else f"Cluster {ids} is"
    fix = "Leave"
    if could_be_logged:
        fix = f"For skewed amounts try --log {','.join(could_be_logged)}; or leave"
    return (
        f"{subject} only a handful of rows, extreme in {', '.join(names)}. "
        f"{fix} such rows out with --where."
    )
