"""EM over summaries.

A summary's rows share one responsibility, set by their mean log density. The energy is minus the
mean log-likelihood. EM finds only a local optimum, so the search tries several starts from k-means,
and then tries to better the best by giving up one component and splitting another. The methods are
those of `Algorithm`.
"""

import math
from dataclasses import replace

import numpy as np

from scalclust.engine.algorithm import Effort, Fit, Problem
from scalclust.engine.geometry import Geometry
from scalclust.engine.summaries import Summaries
from scalclust.kernels import machine
from scalclust.kernels.search import nearest
from scalclust.models.em.mixture import Mixture, yes_no_features
from scalclust.models.em.predictor import LikeliestComponent
from scalclust.models.em.statistics import Statistics
from scalclust.models.kmeans import KMeans
from scalclust.models.metrics import separation

# Starts are compared on a coarser summary: this many points, or so many a cluster if more.
_COARSE_POINTS = 2000
_COARSE_POINTS_A_CLUSTER = 20
_STARTS = {Effort.GLANCE: 1, Effort.SEARCH: 3, Effort.THOROUGH: 10}
_SWAP_ROUNDS = {Effort.SEARCH: 1, Effort.THOROUGH: 10}
_SWAPS_A_ROUND = 2
_LEADERS = {Effort.SEARCH: 1, Effort.THOROUGH: 3}
# Fits whose energies differ by less than this are taken to be the same optimum.
_SAME_OPTIMUM = 1e-3
# Steps at each stage.
_GLANCE_STEPS = 3
_START_STEPS = 60
_SWAP_STEPS = 40
_LEADER_STEPS = 20
_RESEEDING_STEPS = 10
_POLISH_STEPS = 300
_SEARCH_TOLERANCE = 1e-4
_POLISH_TOLERANCE = 1e-6
# The likelihood has levelled off where no further component adds this much a row,
_WORTHWHILE_NATS = 0.05
# and at least so many more add only this share of what has been gained.
_LEVEL_KS = 8
_LEFT_OVER = 0.05


class ExpectationMaximisation:
    title = "EM"
    subclusters = 12_000
    ignores_units = True

    def __init__(self, full: bool, floor: float) -> None:
        self.full = full  # covariance, and not diagonal
        self.floor = floor  # see --variance-floor

    def search(self, problem: Problem, k: int, rng: np.random.Generator, effort: Effort) -> Fit:
        geometry = problem.geometry
        # The starts come from k-means, which would otherwise depend on --scale where EM does not.
        scale = geometry.scale if geometry.layout.cosine else _starting_scale(geometry)
        standardised = Problem(problem.points, replace(geometry, scale=scale))
        if effort is Effort.GLANCE:
            return self._starts(standardised, k, rng, effort)[0]
        size = max(_COARSE_POINTS, _COARSE_POINTS_A_CLUSTER * k)
        coarse = standardised.condensed(size, scale, rng)
        fits = self._starts(coarse, k, rng, effort)
        if len(fits[0].clusters) > 2:
            for _ in range(_SWAP_ROUNDS[effort]):
                swapped = [_swapped(fits[0].clusters, rng) for _ in range(_SWAPS_A_ROUND)]
                fits = _ranked(fits + self._refine_each(coarse, swapped, _SWAP_STEPS))
        # A coarse summary can misjudge a close call, so the leaders are compared on the fine one.
        leaders = [fit.clusters for fit in _distinct(fits)[: _LEADERS[effort]]]
        return _ranked(self._refine_each(problem, leaders, _LEADER_STEPS))[0]

    def _starts(
        self, problem: Problem, k: int, rng: np.random.Generator, effort: Effort
    ) -> list[Fit]:
        """Best first. One begins at a good k-means, and the rest at quick ones, for variety."""
        is_glance = effort is Effort.GLANCE
        rngs = rng.spawn(_STARTS[effort])

        def start(number: int) -> Fit:
            kmeans_effort = Effort.GLANCE if is_glance or number > 0 else Effort.SEARCH
            centres = KMeans().search(problem, k, rngs[number], kmeans_effort).clusters.mean
            steps = _GLANCE_STEPS if is_glance else _START_STEPS
            return self.refine(problem, self.start_at(problem, centres), steps, _SEARCH_TOLERANCE)

        return _ranked(machine.parallel(start, range(len(rngs))))

    def _refine_each(self, problem: Problem, starts: list[Summaries], steps: int) -> list[Fit]:
        def refine(clusters: Summaries) -> Fit:
            return self.refine(problem, clusters, steps, _SEARCH_TOLERANCE)

        return machine.parallel(refine, starts)

    def start_at(self, problem: Problem, centres: np.ndarray) -> Summaries:
        points = problem.points if self.full else problem.points.without_cross()

        def gathered_at(centres: np.ndarray) -> Summaries:
            labels = nearest(points.mean, centres, problem.geometry.scale).labels
            return points.combine(labels, len(centres))

        clusters = gathered_at(centres)
        if not clusters.weight.all():  # k-means finds a better place for a centre with no rows
            kmeans = KMeans()
            start = kmeans.start_at(problem, centres)
            reseeded = kmeans.refine(problem, start, _RESEEDING_STEPS, 0)
            clusters = gathered_at(reseeded.clusters.mean)
        return clusters.occupied()

    def refine(self, problem: Problem, clusters: Summaries, steps: int, tolerance: float) -> Fit:
        statistics = Statistics(problem, self.full)
        energy, improved = statistics.step(Mixture.of(clusters, problem.geometry, self.floor))
        for _ in range(steps):
            before, clusters = energy, improved
            energy, improved = statistics.step(Mixture.of(clusters, problem.geometry, self.floor))
            if abs(before - energy) <= tolerance:
                break
        return Fit(clusters, energy)

    def polish(self, problem: Problem, clusters: Summaries, rng: np.random.Generator) -> Fit:
        return self.refine(problem, clusters, _POLISH_STEPS, _POLISH_TOLERANCE)

    def energy(self, problem: Problem, clusters: Summaries) -> float:
        return self.refine(problem, clusters, steps=0, tolerance=0).energy

    def gain(self, before: float, after: float) -> float:
        return before - after  # nats a row

    def scores(self, problem: Problem, fit: Fit, rows: float) -> tuple[float, dict[str, float]]:
        mixture = Mixture.of(fit.clusters, problem.geometry, self.floor)
        parameters = mixture.parameter_count(len(problem.geometry.layout.categories))
        bic = 2 * rows * fit.energy + parameters * math.log(rows)
        figures = {"bic": bic, "log_likelihood": -fit.energy}
        return -bic, figures | separation(problem, fit.clusters, rows)

    def plateau(self, merits: dict[int, float], rows: float) -> int | None:
        """Real clusters are never quite Gaussian, so with many rows BIC alone rises without end."""
        nats = {k: merit / (2 * rows) for k, merit in sorted(merits.items())}  # a row
        best = max(nats, key=lambda k: nats[k] - _WORTHWHILE_NATS * k)
        gained = nats[best] - nats[min(nats)]
        left = max(nats.values()) - nats[best]
        has_levelled = left <= max(_LEFT_OVER * gained, _WORTHWHILE_NATS)
        return best if has_levelled and best + _LEVEL_KS <= max(nats) else None

    def predictor(
        self, geometry: Geometry, clusters: Summaries, ids: list[int]
    ) -> LikeliestComponent:
        return LikeliestComponent(geometry, clusters, ids, self.floor)


def _starting_scale(geometry: Geometry) -> np.ndarray:
    """Standard, but for yes/no columns, by which k-means would otherwise split first."""
    scale = geometry.standard_scale
    yes_no = yes_no_features(geometry)
    scale[yes_no] = geometry.layout.importance[yes_no]
    return scale


def _ranked(fits: list[Fit]) -> list[Fit]:
    """Best first. A fit that lost a component is behind all that did not."""
    return sorted(fits, key=lambda fit: (-len(fit.clusters), fit.energy))


def _distinct(ranked: list[Fit]) -> list[Fit]:
    """Without those that are as good as the one before."""
    gaps = np.diff([fit.energy for fit in ranked], prepend=-np.inf)
    return [fit for fit, gap in zip(ranked, gaps, strict=True) if gap > _SAME_OPTIMUM]


def _swapped(clusters: Summaries, rng: np.random.Generator) -> Summaries:
    """One component given up, and another split in two, to leave a local optimum."""
    removed, split = rng.choice(len(clusters), 2, replace=False)
    indexes = np.arange(len(clusters))
    indexes[removed] = split
    swapped = clusters[indexes]
    # The two halves move apart, each by about half a standard deviation.
    offset = np.sqrt(swapped.variance[split]) * rng.normal(0, 0.5, clusters.width)
    mean = swapped.mean.copy()
    mean[split] += offset
    mean[removed] -= offset
    return replace(swapped, mean=mean)
