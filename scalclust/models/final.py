"""The final model: fitted on the engine's summary, with its cluster ids."""

import numpy as np

from scalclust.engine.algorithm import Algorithm, Fit, Problem
from scalclust.engine.loop import Engine
from scalclust.engine.reference import Reference
from scalclust.models.ids import ids_by_match, ids_by_size
from scalclust.models.result import Result, finite
from scalclust.models.selection import select
from scalclust.models.useless_columns import without_useless_columns

# Of the plain iteration from --init, which goes on until nothing moves.
_INIT_STEPS = 1000
_QUICK_INIT_STEPS = 10
_INIT_TOLERANCE = 1e-12
# A new model must gain this much over the earlier centres to be worth the rows that it moves.
_NEGLIGIBLE_GAIN = 1e-3
# Scores mean little with only a row or two in each cluster, so -k auto leaves each this many.
_ROWS_A_CLUSTER = 4


def fit_result(engine: Engine, keep_ids: Reference | None, quick: bool = False) -> Result:
    """`quick` is for a checkpoint, which must not hold up the scan."""
    algorithm = engine.algorithm
    whole = engine.problem()
    geometry, kept, dropped = without_useless_columns(whole.geometry)
    problem = Problem(whole.points.select(kept), geometry)
    scores: list[dict[str, float]] = []
    if engine.init:
        start = algorithm.start_at(problem, engine.init.centres_in(geometry))
        steps = _QUICK_INIT_STEPS if quick else _INIT_STEPS
        fit = algorithm.refine(problem, start, steps, _INIT_TOLERANCE)
        ids = np.arange(len(fit.clusters))
    else:
        rows, subclusters = engine.tally.rows_used, engine.budget.subclusters
        ks = _ks_to_try(engine)
        fit, scores = select(algorithm, problem, ks, rows, engine.options, subclusters, quick)
        if keep_ids and not quick:
            fit = _earlier_if_as_good(algorithm, problem, fit, keep_ids.centres_in(geometry))
        ids = ids_by_size(fit.clusters)
    match = None
    if keep_ids:
        ids, match = ids_by_match(fit.clusters, geometry, keep_ids)
    return Result(
        geometry=geometry,
        clusters=fit.clusters[np.argsort(ids)],
        ids=sorted(ids.tolist()),
        energy=fit.energy,
        scores=[finite(of_one_k) for of_one_k in scores],
        dropped=dropped,
        match=match,
        ids_from=keep_ids.numbering if keep_ids else None,
    )


def _ks_to_try(engine: Engine) -> range:
    ks, rows = engine.budget.ks, engine.tally.rows_used
    lowest = min(ks[0], rows)
    highest = min(ks[-1], rows)
    if engine.options.k == "auto":
        highest = min(highest, max(rows // _ROWS_A_CLUSTER, 2))
    return range(lowest, highest + 1)


def _earlier_if_as_good(
    algorithm: Algorithm, problem: Problem, new: Fit, earlier_centres: np.ndarray
) -> Fit:
    """The earlier centres, refined, if they do as well, so that few rows change cluster."""
    k = len(new.clusters)
    if len(earlier_centres) != k:
        return new
    start = algorithm.start_at(problem, earlier_centres)
    earlier = algorithm.polish(problem, start, np.random.default_rng(0))
    is_as_good = algorithm.gain(earlier.energy, new.energy) < _NEGLIGIBLE_GAIN
    return earlier if is_as_good and len(earlier.clusters) == k else new
