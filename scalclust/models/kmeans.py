"""k-means over summaries. A summary goes whole to the centre nearest its mean."""

import numpy as np

from scalclust.engine.algorithm import Effort, Fit, Problem
from scalclust.engine.summaries import Summaries
from scalclust.kernels import machine
from scalclust.models.lloyd import Lloyd, Solution
from scalclust.models.metrics import separation

_MOST_STARTS = 8
# Multiply-adds in one step of all starts together; a larger problem gets fewer starts.
_STARTS_WORK = 3e7
_STAND_IN_VALUES = 1 << 20
_STAND_IN_PAIRS = 8


class KMeans:
    subclusters = 2000
    ignores_units = False

    def __init__(self, spherical: bool = False) -> None:
        self.spherical = spherical

    def _lloyd(self, problem: Problem) -> Lloyd:
        points, scale = problem.points, problem.geometry.scale
        return Lloyd(points.mean, points.weight, scale, problem.inner_error, self.spherical)

    def search(self, problem: Problem, k: int, rng: np.random.Generator, effort: Effort) -> Fit:
        lloyd = self._lloyd(problem)
        if effort is Effort.GLANCE:
            return self._fit(problem, lloyd.iterate(lloyd.seed(k, rng), steps=6))

        def start(own: np.random.Generator) -> Solution:
            return lloyd.breathe(lloyd.iterate(lloyd.seed(k, own)), own)

        work = len(problem.points) * (k + 16) * (problem.points.width + 8)
        starts = (
            int(np.clip(_STARTS_WORK // work, 2, _MOST_STARTS)) if effort is Effort.THOROUGH else 1
        )
        found = machine.parallel(start, rng.spawn(starts))
        return self._fit(problem, min(found, key=lambda solution: solution.error))

    def start_at(self, problem: Problem, centres: np.ndarray) -> Summaries:
        return Summaries.of_rows(centres, np.ones(len(centres)))

    def refine(self, problem: Problem, clusters: Summaries, steps: int, tolerance: float) -> Fit:
        return self._fit(problem, self._lloyd(problem).iterate(clusters.mean, steps, tolerance))

    def polish(self, problem: Problem, clusters: Summaries, rng: np.random.Generator) -> Fit:
        """Summaries that straddle a boundary pull centres inward, so they are spread out first."""
        if problem.inner_error:
            problem = Problem(
                stand_ins(problem.points, problem.geometry.scale, rng), problem.geometry
            )
        return self.refine(problem, clusters, 300, 1e-5)

    def energy(self, problem: Problem, clusters: Summaries) -> float:
        return self._lloyd(problem).assign(clusters.mean).error / problem.geometry.weight

    def gain(self, before: float, after: float) -> float:
        return (before - after) / max(before, after, 1e-300)

    def scores(self, problem: Problem, fit: Fit, rows: int) -> tuple[float, dict[str, float]]:
        scores = separation(problem, fit.clusters, rows)
        return scores["calinski_harabasz"], scores

    def _fit(self, problem: Problem, solution: Solution) -> Fit:
        points = problem.points.without_cross()
        clusters = points.combine(solution.labels, len(solution.centres)).occupied()
        error = clusters.error(problem.geometry.scale)
        if self.spherical:
            error += float(
                (clusters.weight * (1 - np.linalg.norm(clusters.mean, axis=1)) ** 2).sum()
            )
        return Fit(clusters, error / problem.geometry.weight)


def stand_ins(points: Summaries, scale: np.ndarray, rng: np.random.Generator) -> Summaries:
    """Pairs of rows at mean +- std, with random signs, which keep each summary's moments.

    The more error a summary holds, the more pairs it gets.
    """
    errors = (points.scatter * scale**2).sum(axis=1)
    total = min(_STAND_IN_PAIRS * len(points), _STAND_IN_VALUES // (2 * points.width))
    pairs = np.ceil(errors * (total / errors.sum())).astype(np.intp)
    owners = np.repeat(np.arange(len(points)), pairs)
    offsets = np.sqrt(points.variance)[owners]
    offsets *= 1 - 2 * rng.integers(2, size=offsets.shape, dtype=np.int8)
    means, weights, exact = (
        points.mean[owners],
        points.weight[owners] / (2 * pairs[owners]),
        pairs == 0,
    )
    rows = np.concatenate([means + offsets, means - offsets, points.mean[exact]])
    return Summaries.of_rows(rows, np.concatenate([weights, weights, points.weight[exact]]))
