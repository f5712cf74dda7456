"""--outliers: a fit on all but the rows that fit it worst.

Which rows those are depends on the fit, and the fit's scale on which rows are left. So the two are
found in turn, as in trimmed k-means. A summary may lie partly beyond the limit, and rows that are
drawn from it tell how much of it does.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scalclust.engine.algorithm import Algorithm, Fit, Problem
from scalclust.engine.summaries import Summaries
from scalclust.kernels import machine
from scalclust.models.outliers import Outliers
from scalclust.models.predictor import Assignment, Predictor

_MOST_ROUNDS = 12
_STEPS, _TOLERANCE = 20, 1e-5  # of the iteration in each round
# The rounds end when less than this part of the outliers has changed.
_SETTLED = 0.005
# Rows drawn from each summary, as long as they stay within this many values.
_MOST_DRAWS = 64
_DRAWN_VALUES = 1 << 21
_VALUES_AT_ONCE = 1 << 22  # of rows times clusters
# The limit is this share above the worst row that stays, so that rounding does not decide.
_MARGIN = 1e-6


class Trimmed(NamedTuple):
    problem: Problem  # without the outliers
    shares: np.ndarray  # how much of each point is left


class Trimmer:
    def __init__(
        self, algorithm: Algorithm, problem: Problem, share: float, standardise: bool, seed: int
    ) -> None:
        self._algorithm = algorithm
        self._whole = problem
        self._share = share
        self._standardise = standardise
        self._rows, self._owners = _drawn_rows(problem.points, np.random.default_rng(seed))
        draws = np.bincount(self._owners)
        self._weights = (problem.points.weight / draws)[self._owners]
        self._draws = draws

    def around_the_mean(self) -> Trimmed:
        """Without the rows that are farthest from it, for a start that no outlier can capture."""
        geometry = self._whole.geometry
        offsets = (self._rows - geometry.overall.mean) * geometry.scale
        return self._without_worst(np.einsum("ij,ij->i", offsets, offsets))

    def by(self, problem: Problem, clusters: Summaries) -> Trimmed:
        """Without the rows that fit these clusters worst, in the scale of `problem`."""
        predictor = self._predictor(problem, clusters)
        return self._without_worst(self._by_row(predictor, lambda rows, found: found.misfits))

    def settled(self, trimmed: Trimmed, fit: Fit) -> tuple[Trimmed, Fit]:
        """Trim by the fit and refine the fit, until neither changes."""
        weights = self._whole.points.weight
        for _ in range(_MOST_ROUNDS):
            before = trimmed.shares
            trimmed = self.by(trimmed.problem, fit.clusters)
            fit = self._algorithm.refine(trimmed.problem, fit.clusters, _STEPS, _TOLERANCE)
            if weights @ np.abs(trimmed.shares - before) <= _SETTLED * self._share * weights.sum():
                break
        return trimmed, fit

    def outliers(self, problem: Problem, clusters: Summaries) -> Outliers:
        """Those of the final model."""
        predictor = self._predictor(problem, clusters)
        misfits = self._by_row(predictor, lambda rows, found: found.misfits)
        winners = self._by_row(predictor, lambda rows, found: found.winners)
        limit = self._limit(misfits)
        nearest = np.bincount(winners, self._weights * (misfits > limit), len(clusters))
        # The fit was trimmed a round earlier, and the two parts must add up to all rows.
        left_out = max(self._whole.points.weight.sum() - problem.geometry.weight, 0)
        shares = (
            nearest / nearest.sum() if nearest.any() else clusters.weight / clusters.weight.sum()
        )
        error_cap = self._limit(self._by_row(predictor, predictor.squared_distances))
        return Outliers(limit, left_out * shares, error_cap)

    def _predictor(self, problem: Problem, clusters: Summaries) -> Predictor:
        return self._algorithm.predictor(problem.geometry, clusters, list(range(len(clusters))))

    def _by_row(
        self, predictor: Predictor, figure: Callable[[np.ndarray, Assignment], np.ndarray]
    ) -> np.ndarray:
        parts = machine.chunks(len(self._rows), _VALUES_AT_ONCE // len(predictor.ids))
        chunks = [self._rows[part] for part in parts]
        return np.concatenate([figure(rows, predictor.assign(rows)) for rows in chunks])

    def _limit(self, misfits: np.ndarray) -> float:
        """The lowest that no more than the share of the weight is above."""
        worst_first = np.argsort(-misfits, kind="stable")
        weight_so_far = self._weights[worst_first].cumsum()
        most_weight = self._share * weight_so_far[-1] * (1 + _MARGIN)
        leaving = np.count_nonzero(weight_so_far <= most_weight)
        staying = float(misfits[worst_first[leaving]])
        return staying + _MARGIN * max(abs(staying), _MARGIN)

    def _without_worst(self, misfits: np.ndarray) -> Trimmed:
        shares = np.bincount(self._owners, misfits <= self._limit(misfits)) / self._draws
        points = self._whole.points.thinned(shares)
        overall = points.without_cross().total()
        geometry = self._whole.geometry.of_part(overall, self._standardise)
        return Trimmed(Problem(points, geometry), shares)


def _drawn_rows(points: Summaries, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Rows from a bell curve around each point, and the point that each belongs to."""
    has_scatter = np.count_nonzero(points.scatter, axis=1) > 0
    summaries = max(int(has_scatter.sum()), 1)
    draws = np.clip(_DRAWN_VALUES // (summaries * points.width), 1, _MOST_DRAWS)
    owners = np.repeat(np.arange(len(points)), np.where(has_scatter, draws, 1))
    rows = points.mean[owners]
    is_drawn = has_scatter[owners]
    deviations = np.sqrt(points.without_cross()[owners[is_drawn]].variance)
    rows[is_drawn] += deviations * rng.standard_normal(deviations.shape)
    return rows, owners
