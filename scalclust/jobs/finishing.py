"""From the summary to a result, with what the user should know about it."""

from dataclasses import replace

import numpy as np

from scalclust.engine.algorithm import Problem
from scalclust.errors import DataError
from scalclust.features.layout import DATED
from scalclust.models.profiles import standard_scores
from scalclust.models.result import (
    Result,
    ids_by_match,
    ids_by_size,
    useless_columns,
    without_columns,
)
from scalclust.models.selection import iterate_from, select, unless_as_good
from scalclust.store.run import Run

_HANDFUL_ROWS, _HANDFUL_SHARE = 10, 5e-4
_EXTREME_DEVIATIONS = 4


def fit_result(run: Run, quick: bool = False) -> Result:
    """`quick` is for a checkpoint, which must not hold up the scan."""
    engine = run.engine
    whole = engine.problem()
    dropped = useless_columns(whole.geometry)
    geometry, kept = without_columns(whole.geometry, dropped)
    problem = Problem(whole.points.features(kept), geometry)
    scores: list[dict[str, float]] = []
    match = None
    if engine.init:
        fit = iterate_from(engine.algorithm, problem, engine.init.centres_in(geometry), quick)
        ids = np.arange(len(fit.clusters))
    else:
        rows = engine.tally.rows_used
        fit, scores = select(
            engine.algorithm, problem, _ks(run), rows, run.options, engine.budget.subclusters, quick
        )
        if run.keep_ids and not quick:
            fit = unless_as_good(engine.algorithm, problem, fit, run.keep_ids.centres_in(geometry))
        ids = ids_by_size(fit.clusters)
    if run.keep_ids:
        ids, match = ids_by_match(fit.clusters, geometry, run.keep_ids)
    clusters = fit.clusters[np.argsort(ids)]
    result = Result(
        geometry, clusters, sorted(ids.tolist()), fit.energy, scores, dropped, match=match
    )
    if (
        run.share_read == 1
        or engine.sealed
        or not (engine.buffer.has_blocks or len(engine.replicates.pieces))
    ):
        return result
    centres, scale = result.reference.centres_in(whole.geometry), whole.geometry.scale
    errors = engine.replicates_with_rows(centres, scale).standard_errors(
        centres, scale, run.share_read or 0
    )
    return replace(result, standard_errors=errors[:, kept])


def _ks(run: Run) -> range:
    ks, rows = run.engine.budget.ks, run.engine.tally.rows_used
    # Scores mean little with only a row or two in each cluster.
    most = max(rows // 4, 2) if run.options.k == "auto" else rows
    return range(min(ks[0], rows), min(ks[-1], most, rows) + 1)


def require_rows(run: Run, name: str) -> None:
    tally, k = run.engine.tally, run.options.ks[0]
    if not tally.rows_read:
        fix = "Raise --fraction." if run.plan.fraction < 1 else "Check the source and any --where."
        raise DataError(f"{name} gave no rows. {fix}")
    if not tally.rows_used:
        worst = max(tally.nulls, key=tally.nulls.__getitem__, default=None)
        raise DataError(
            f"All {tally.rows_read:,} rows were skipped"
            + (
                f"; {worst!r} is missing in {tally.nulls[worst]:,}. "
                if worst
                else " for a weight of 0. "
            )
            + "Leave that column out, or use --nulls mean."
        )
    if tally.rows_used < k and run.options.k != "auto":
        raise DataError(f"k={k} is more than the {tally.rows_used} usable rows. Lower -k.")
    layout = run.engine.layout
    if not layout.seen.any() and not layout.categories:
        raise DataError(f"{name} has only NULLs in the chosen columns. Name others with --columns.")


def warn_about(run: Run, result: Result) -> None:
    engine, k = run.engine, len(result.ids)
    if k < run.options.ks[0]:
        run.warn(f"There are fewer distinct rows than k={run.options.ks[0]}, so k is {k}.")
    if engine.fills and engine.budget.subclusters < 5 * k:
        run.warn(f"The buffer is small for k={k}, which may cost quality. Raise --buffer.")
    if len(result.scores) > 2 and k == engine.budget.ks[-1]:
        run.warn(f"The best k, {k}, is the highest that was tried. A wider range may do better.")
    for name, count in engine.tally.unreadable.items():
        run.warn(
            f"Column {name!r} has {count:,} values that are not numbers; they count as missing."
        )
    _warn_of_outliers(run, result)


def _warn_of_outliers(run: Run, result: Result) -> None:
    layout, rows = result.geometry.layout, run.engine.tally.rows_used
    shares = result.clusters.weight / result.geometry.weight
    scores = np.abs(standard_scores(result.geometry, result.clusters))[:, : layout.numbers]
    few = (shares * rows <= max(_HANDFUL_ROWS, _HANDFUL_SHARE * rows)) & (shares < 0.02)
    extreme = np.flatnonzero(few & (scores.max(axis=1, initial=0) > _EXTREME_DEVIATIONS))
    if not extreme.size:
        return
    names = list(dict.fromkeys(layout.features[scores[index].argmax()].column for index in extreme))
    amounts = [
        n.name for n in layout.inputs if n.name in names and not n.log and n.kind not in DATED
    ]
    ids = ", ".join(str(result.ids[index]) for index in extreme)
    subject = f"Clusters {ids} are each" if extreme.size > 1 else f"Cluster {ids} is"
    run.warn(
        f"{subject} only a handful of rows, extreme in {', '.join(names)}. "
        + (f"For skewed amounts try --log {','.join(amounts)}; or leave" if amounts else "Leave")
        + " such rows out with --where."
    )
