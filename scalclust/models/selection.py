"""Search for the best model on a summary, and choose k.

The work goes from coarse to fine. Every k gets a quick search on a small summary. The best few get
a thorough one on a larger summary, and only the winner is polished on all the points.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scalclust.engine.algorithm import Algorithm, Effort, Fit, Problem
from scalclust.engine.geometry import reciprocal
from scalclust.kernels import machine
from scalclust.options import Options

_FINALISTS = 2
# The summary on which every k is ranked has at least this many points a cluster.
_RANKING_POINTS_A_CLUSTER = 20
# Of the iteration that carries a fit from that summary to the larger one.
_CARRYING_STEPS = 30
_CARRYING_TOLERANCE = 1e-4


class _Scored(NamedTuple):
    fit: Fit
    merit: float
    scores: dict[str, float]


class _Contest:
    """The best fit so far for each k. A search may give fewer clusters than it was asked for."""

    def __init__(self, algorithm: Algorithm, problem: Problem, rows: int) -> None:
        self._algorithm = algorithm
        self._problem = problem
        self._rows = rows
        self.best: dict[int, _Scored] = {}

    def offer(self, fits: Sequence[Fit]) -> None:
        for fit in fits:
            k = len(fit.clusters)
            if k not in self.best or fit.energy < self.best[k].fit.energy:
                merit, scores = self._algorithm.scores(self._problem, fit, self._rows)
                self.best[k] = _Scored(fit, merit, scores)

    def ranked_ks(self) -> list[int]:
        """By merit, and in a tie the smaller first."""
        return sorted(sorted(self.best), key=lambda k: self.best[k].merit, reverse=True)


def select(
    algorithm: Algorithm,
    problem: Problem,
    ks: Sequence[int],
    rows: int,
    options: Options,
    subclusters: int,
    quick: bool = False,
) -> tuple[Fit, list[dict[str, float]]]:
    """The best model, and the scores of the best one for each k. `quick` stops after ranking."""
    geometry, seed = problem.geometry, options.seed
    has_choice = len(ks) > 1
    scale = reciprocal(geometry.spread) if algorithm.ignores_units else geometry.scale
    coarse = problem.condensed(2 * subclusters, scale, np.random.default_rng(seed))
    coarsest = coarse
    if has_choice:
        size = max(subclusters // 4, _RANKING_POINTS_A_CLUSTER * ks[-1])
        coarsest = coarse.condensed(size, scale, np.random.default_rng(seed))

    def search(on: Problem, k: int, effort: Effort, start: int = 0) -> Fit:
        rng = np.random.default_rng([seed, k, effort, start])
        fit = algorithm.search(on, k, rng, effort)
        if on is coarse:
            return fit
        return algorithm.refine(coarse, fit.clusters, _CARRYING_STEPS, _CARRYING_TOLERANCE)

    def search_thoroughly(k: int) -> list[Fit]:
        if options.models is None:  # the algorithm decides how many starts it can afford
            return [search(coarse, k, Effort.THOROUGH)]
        starts = range(options.models)
        return machine.parallel(lambda start: search(coarse, k, Effort.SEARCH, start), starts)

    contest = _Contest(algorithm, coarse, rows)
    finalists = list(ks)
    if quick or has_choice:
        # The largest k first, so that threads end together.
        contest.offer(machine.parallel(lambda k: search(coarsest, k, Effort.SEARCH), ks[::-1]))
        finalists = [] if quick else contest.ranked_ks()[:_FINALISTS]
    for k in finalists:
        contest.offer(search_thoroughly(k))
    best_k = contest.ranked_ks()[0] if has_choice else max(contest.best)
    best = contest.best[best_k].fit
    if not quick:
        best = algorithm.polish(problem, best.clusters, np.random.default_rng(seed))
    return best, [{"k": k, **contest.best[k].scores} for k in sorted(contest.best)]
