"""-k auto: the k that a person can use, among models that have been fitted for each.

It is Calinski-Harabasz with guards. Values of k that can only flatter the score are passed over,
and a near tie goes to the smaller. If the winner finds no groups, the score says nothing, and a
modest k is taken.
"""

import math
from collections.abc import Mapping

from scalclust.engine.algorithm import Fit, Problem
from scalclust.models.grain import grain_variances
from scalclust.models.metrics import calinski_harabasz

# A cluster is a handful if it has at most this many rows, or this share of a large table,
_HANDFUL_ROWS, _HANDFUL_SHARE = 10, 5e-4
# unless that is as much as this share of a small one.
_REAL_SHARE = 0.02
# Scores mean little with few rows in each cluster. Up to this k, so many rows each will do.
_SMALL_K, _ROWS_A_CLUSTER = 5, 4
_NO_ERROR = 1e-9  # of the whole variance
_NEAR_TIE = 0.02
# Enough slices to tell apart, and few enough to remember.
MODEST_KS = range(3, 7)
_ALTERNATIVES = 3


def most_clusters(rows: int) -> int:
    """The highest k that is worth trying."""
    return max(min(rows // _ROWS_A_CLUSTER, _SMALL_K), math.isqrt(rows // 2), 2)


def is_handful(share: float, rows: int) -> bool:
    return share * rows <= max(_HANDFUL_ROWS, _HANDFUL_SHARE * rows) and share < _REAL_SHARE


class Appeal:
    """How good each k looks."""

    def __init__(self, problem: Problem, rows: int, observations: float) -> None:
        """`observations` are the rows, each counted by its weight."""
        geometry = problem.geometry
        self._geometry = geometry
        self._rows = rows
        self._observations = observations
        self._total = geometry.overall.error(geometry.scale)
        self._grain = float(grain_variances(problem) @ geometry.scale**2) * geometry.weight

    def ranked(self, fits: Mapping[int, Fit]) -> list[int]:
        """The usable values of k, best first."""
        scores = self._usable_scores(fits)
        ranked = []
        while scores:
            good_enough = max(scores.values()) * (1 - _NEAR_TIE)
            ranked.append(min(k for k, score in scores.items() if score >= good_enough))
            del scores[ranked[-1]]
        return ranked

    def alternatives(self, fits: Mapping[int, Fit], kept: int) -> list[int]:
        """Those that beat their neighbours come first, since the kept one's are much like it."""
        scores = self._usable_scores(fits)

        def is_peak(k: int) -> bool:
            is_good = scores[k] >= scores.get(kept, 0) * 0.75
            return is_good and scores[k] >= max(scores.get(k - 1, 0), scores.get(k + 1, 0))

        others = sorted(scores.keys() - {kept}, key=lambda k: (not is_peak(k), -scores[k], k))
        return sorted(others[:_ALTERNATIVES])

    def _usable_scores(self, fits: Mapping[int, Fit]) -> dict[int, float]:
        errors = {k: fit.clusters.error(self._geometry.scale) for k, fit in fits.items()}
        # With no error left, each distinct row has a cluster to itself.
        ks = [k for k in fits if errors[k] > _NO_ERROR * self._total] or [min(fits)]
        ks = [k for k in ks if not self._has_handful(fits[k])] or ks
        return {k: self._score(k, errors[k]) for k in ks}

    def _has_handful(self, fit: Fit) -> bool:
        return is_handful(float(fit.clusters.weight.min()) / self._geometry.weight, self._rows)

    def _score(self, k: int, error: float) -> float:
        if not 1 < k < self._observations:
            return 0.0
        between = max(self._total - error, 0)
        return calinski_harabasz(between, error + self._grain, k, self._observations)
