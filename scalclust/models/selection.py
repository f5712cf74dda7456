"""Fit the final model on the summary, and choose k."""

from collections.abc import Sequence

import numpy as np

from scalclust.engine.algorithm import Algorithm, Effort, Fit, Problem
from scalclust.engine.geometry import reciprocal
from scalclust.kernels import machine
from scalclust.options import Options

# A quick search ranks every k; only these many get the thorough one.
_FINALISTS = 2
_STEPS = 1000
_NEGLIGIBLE = 1e-3


def select(
    algorithm: Algorithm,
    problem: Problem,
    ks: Sequence[int],
    rows: int,
    options: Options,
    subclusters: int,
    quick: bool = False,
) -> tuple[Fit, list[dict[str, float]]]:
    """The best model, and the scores of the best one for each k."""
    geometry = problem.geometry
    scale = reciprocal(geometry.spread) if algorithm.ignores_units else geometry.scale
    coarse = problem.condensed(2 * subclusters, scale, np.random.default_rng(options.seed))
    ranking = coarse
    if len(ks) > 1:
        ranking = coarse.condensed(
            max(subclusters // 4, 20 * ks[-1]), scale, np.random.default_rng(options.seed)
        )

    def search(on: Problem, k: int, effort: Effort, start: int = 0) -> Fit:
        rng = np.random.default_rng([options.seed, k, effort, start])
        fit = algorithm.search(on, k, rng, effort)
        return fit if on is coarse else algorithm.refine(coarse, fit.clusters, 30, 1e-4)

    def thorough(k: int) -> list[Fit]:
        if options.models is None:
            return [search(coarse, k, Effort.THOROUGH)]
        return machine.parallel(
            lambda n: search(coarse, k, Effort.SEARCH, n), range(options.models)
        )

    def merit(k: int) -> float:
        return scored[k][0]

    fits: dict[int, Fit] = {}
    scored: dict[int, tuple[float, dict[str, float]]] = {}

    def offer(fit: Fit) -> None:
        k = len(fit.clusters)
        if k not in fits or fit.energy < fits[k].energy:
            fits[k], scored[k] = fit, algorithm.scores(coarse, fit, rows)

    finalists = list(ks)
    if quick or len(ks) > 1:
        for fit in machine.parallel(lambda k: search(ranking, k, Effort.SEARCH), ks[::-1]):
            offer(fit)
        finalists = [] if quick else sorted(sorted(fits), key=merit, reverse=True)[:_FINALISTS]
    for k in finalists:
        for fit in thorough(k):
            offer(fit)
    best = fits[max(fits) if len(ks) == 1 else max(sorted(fits), key=merit)]
    if not quick:
        best = algorithm.polish(problem, best.clusters, np.random.default_rng(options.seed))
    return best, [{"k": k, **scored[k][1]} for k in sorted(fits)]


def iterate_from(algorithm: Algorithm, problem: Problem, centres: np.ndarray, quick: bool) -> Fit:
    """Plain iteration, to convergence."""
    return algorithm.refine(
        problem, algorithm.start_at(problem, centres), 10 if quick else _STEPS, 1e-12
    )


def unless_as_good(algorithm: Algorithm, problem: Problem, new: Fit, earlier: np.ndarray) -> Fit:
    """The earlier centres, refined, if they do as well, so that few rows change cluster."""
    if len(earlier) != len(new.clusters):
        return new
    kept = algorithm.polish(problem, algorithm.start_at(problem, earlier), np.random.default_rng(0))
    is_whole = len(kept.clusters) == len(new.clusters)
    return kept if is_whole and algorithm.gain(kept.energy, new.energy) < _NEGLIGIBLE else new
