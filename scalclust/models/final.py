"""The final model: fitted on the engine's summary, with its cluster ids."""

from typing import Any

import numpy as np

from scalclust.engine.algorithm import Algorithm, Fit, Problem
from scalclust.engine.geometry import Geometry
from scalclust.engine.loop import Engine
from scalclust.engine.reference import Reference
from scalclust.engine.summaries import Summaries
from scalclust.models.choosing_k import most_clusters
from scalclust.models.ids import ids_by_match, ids_by_size
from scalclust.models.result import Result, finite
from scalclust.models.selection import Selected, select
from scalclust.models.structure import structure_of
from scalclust.models.trimming import Trimmer
from scalclust.models.useless_columns import without_useless_columns

# Of the plain iteration from --init, which goes on until nothing moves.
_INIT_STEPS = 1000
_QUICK_INIT_STEPS = 10
_INIT_TOLERANCE = 1e-12
# A new model must gain this much over the earlier centres to be worth the rows that it moves.
_NEGLIGIBLE_GAIN = 1e-3


def fit_result(engine: Engine, keep_ids: Reference | None, quick: bool = False) -> Result:
    """`quick` is for a checkpoint, which must not hold up the scan."""
    algorithm, options = engine.algorithm, engine.options
    whole = engine.problem()
    geometry, kept, dropped = without_useless_columns(whole.geometry)
    problem = Problem(whole.points.select(kept), geometry, whole.is_lean)
    outliers = None
    if options.outliers:
        trimmer = Trimmer(algorithm, problem, options.outliers, options.standardises, options.seed)
        problem, selected = _selected_without_outliers(engine, trimmer, keep_ids, quick)
        outliers = trimmer.outliers(problem, selected.fit.clusters)
    else:
        selected = _selected(engine, problem, keep_ids, quick)
    geometry, clusters = problem.geometry, selected.fit.clusters
    ids, match = ids_for(engine, clusters, geometry, keep_ids)
    order = np.argsort(ids)
    rows = engine.tally.rows_used
    return Result(
        geometry=geometry,
        clusters=clusters[order],
        ids=sorted(ids.tolist()),
        energy=selected.fit.energy,
        scores=[finite(of_one_k) for of_one_k in selected.scores],
        dropped=dropped,
        match=match,
        ids_from=keep_ids.numbering if keep_ids else None,
        other_ks=selected.other_ks,
        structure=None if quick else structure_of(problem, clusters, rows, algorithm.ignores_units),
        outliers=outliers and outliers.in_order(order),
    )


def ids_for(
    engine: Engine, clusters: Summaries, geometry: Geometry, keep_ids: Reference | None
) -> tuple[np.ndarray, dict[str, Any] | None]:
    """The id of each cluster, and how they differ from any earlier model's."""
    if keep_ids:
        return ids_by_match(clusters, geometry, keep_ids)
    return np.arange(len(clusters)) if engine.init else ids_by_size(clusters), None


def _selected(
    engine: Engine, problem: Problem, keep_ids: Reference | None, quick: bool
) -> Selected:
    algorithm, geometry = engine.algorithm, problem.geometry
    if engine.init:
        start = algorithm.start_at(problem, engine.init.centres_in(geometry))
        steps = _QUICK_INIT_STEPS if quick else _INIT_STEPS
        return Selected(algorithm.refine(problem, start, steps, _INIT_TOLERANCE), [], [])
    rows, subclusters = engine.tally.rows_used, engine.budget.subclusters
    ks = _ks_to_try(engine)
    selected = select(algorithm, problem, ks, rows, engine.options, subclusters, quick)
    if keep_ids and not quick:
        fit = _earlier_if_as_good(algorithm, problem, selected.fit, keep_ids.centres_in(geometry))
        return selected._replace(fit=fit)
    return selected


def _selected_without_outliers(
    engine: Engine, trimmer: Trimmer, keep_ids: Reference | None, quick: bool
) -> tuple[Problem, Selected]:
    """A rough model finds the outliers, and the search is then made without them."""
    trimmed = trimmer.around_the_mean()
    selected = _selected(engine, trimmed.problem, keep_ids, quick=True)
    trimmed, fit = trimmer.settled(trimmed, selected.fit)
    if not quick:
        selected = _selected(engine, trimmed.problem, keep_ids, quick=False)
        trimmed, fit = trimmer.settled(trimmed, selected.fit)
        rng = np.random.default_rng(engine.options.seed)
        fit = engine.algorithm.polish(trimmed.problem, fit.clusters, rng)
    return trimmed.problem, selected._replace(fit=fit)


def _ks_to_try(engine: Engine) -> range:
    ks, rows = engine.budget.ks, engine.tally.rows_used
    lowest = min(ks[0], rows)
    highest = min(ks[-1], rows)
    if engine.options.k == "auto":
        highest = min(highest, most_clusters(rows))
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
