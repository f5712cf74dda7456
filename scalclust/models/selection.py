"""Search for the best model on a summary, and choose k.

The work goes from coarse to fine. Every k gets a quick search on a small summary. The best few get
a thorough one on a larger summary, and only the winner is polished on all the points.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scalclust.engine.algorithm import Algorithm, Effort, Fit, Problem
from scalclust.kernels import machine
from scalclust.models.choosing_k import ALTERNATIVES, MODEST_KS, Appeal, most_clusters
from scalclust.models.structure import Verdict, structure_of
from scalclust.options import Options

_FINALISTS = 2
# The summary on which every k is ranked has at least this many points a cluster.
_RANKING_POINTS_A_CLUSTER = 20
# Of the iteration that carries a fit from that summary to the larger one.
_CARRYING_STEPS = 30
_CARRYING_TOLERANCE = 1e-4


class Selected(NamedTuple):
    fit: Fit
    scores: list[dict[str, float]]  # of the best model for each k
    other_ks: list[int]  # that are good too


class _Contest:
    """The best fit so far for each k. A search may give fewer clusters than it was asked for."""

    def __init__(self, algorithm: Algorithm, problem: Problem, rows: int) -> None:
        self.algorithm = algorithm
        self.problem = problem
        self.rows = rows
        # A weight counts as that many rows. Weights below 1 would make rows count for less.
        is_weighted = problem.geometry.layout.weight
        self.observations = max(problem.geometry.weight, rows) if is_weighted else rows
        self.fits: dict[int, Fit] = {}
        self.merits: dict[int, float] = {}
        self.scores: dict[int, dict[str, float]] = {}

    def offer(self, fits: Sequence[Fit]) -> None:
        for fit in fits:
            k = len(fit.clusters)
            if k not in self.fits or fit.energy < self.fits[k].energy:
                self.fits[k] = fit
                scored = self.algorithm.scores(self.problem, fit, self.observations)
                self.merits[k], self.scores[k] = scored

    def ranked_ks(self) -> list[int]:
        """By merit, and in a tie the smaller first."""
        return sorted(sorted(self.fits), key=lambda k: self.merits[k], reverse=True)

    def other_ks(self, kept: int) -> list[int]:
        return sorted([k for k in self.ranked_ks() if k != kept][:ALTERNATIVES])


class _AutoContest(_Contest):
    """Ranks as -k auto does."""

    def __init__(self, algorithm: Algorithm, problem: Problem, rows: int) -> None:
        super().__init__(algorithm, problem, rows)
        self._appeal = Appeal(problem, rows)

    def ranked_ks(self) -> list[int]:
        plateau = self.algorithm.plateau(self.merits, self.observations)
        ranked = self._appeal.ranked(self.fits, plateau)
        clusters = self.fits[ranked[0]].clusters
        structure = structure_of(self.problem, clusters, self.rows, self.algorithm.ignores_units)
        # The score leans to two clusters, which tell little unless they are clear groups.
        is_mere_halving = ranked[0] == 2 and structure.verdict is not Verdict.CLEAR
        if structure.verdict is Verdict.NONE or is_mere_halving:
            ranked.sort(key=lambda k: k not in MODEST_KS)
        return ranked

    def other_ks(self, kept: int) -> list[int]:
        return self._appeal.alternatives(self.fits, kept)


def leading_k(
    algorithm: Algorithm, problem: Problem, fits: Mapping[int, Fit], rows: int, options: Options
) -> int:
    """The k that `select` would rank first, were these its models. Their keys rise."""
    is_auto = options.k == "auto"
    highest = most_clusters(rows) if is_auto else rows
    ks = [k for k in fits if k <= highest] or [min(fits)]
    contest = (_AutoContest if is_auto else _Contest)(algorithm, problem, rows)
    contest.offer([fits[k] for k in ks])
    best = contest.fits[contest.ranked_ks()[0]]
    return next(k for k in ks if fits[k] is best)


def select(
    algorithm: Algorithm,
    problem: Problem,
    ks: Sequence[int],
    rows: int,
    options: Options,
    subclusters: int,
    quick: bool = False,
) -> Selected:
    """`quick` stops after ranking."""
    geometry, seed = problem.geometry, options.seed
    has_choice = len(ks) > 1
    scale = geometry.standard_scale if algorithm.ignores_units else geometry.scale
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

    contest = (_AutoContest if options.k == "auto" else _Contest)(algorithm, coarse, rows)
    finalists = list(ks)
    if quick or has_choice:
        # The largest k first, so that threads end together.
        contest.offer(machine.parallel(lambda k: search(coarsest, k, Effort.SEARCH), ks[::-1]))
        finalists = [] if quick else contest.ranked_ks()[:_FINALISTS]
    for k in finalists:
        contest.offer(search_thoroughly(k))
    best_k = contest.ranked_ks()[0] if has_choice else max(contest.fits)
    best = contest.fits[best_k]
    if not quick:
        best = algorithm.polish(problem, best.clusters, np.random.default_rng(seed))
    scores = [{"k": k, **contest.scores[k]} for k in sorted(contest.fits)]
    return Selected(best, scores, contest.other_ks(best_k) if has_choice else [])
