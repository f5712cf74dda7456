"""-k auto: the k that a person can use, among models that have been fitted for each.

The score is the simplified silhouette. Values of k that can only flatter it are passed over, and a
near tie goes to the smaller. Like every such score it merges two groups that are close beside the
others, so a higher k wins if there is a valley between every two of its clusters.
"""

import math
from collections.abc import Mapping

from scalclust.engine.algorithm import Fit, Problem
from scalclust.models.grain import grain_variances
from scalclust.models.metrics import least_separation, silhouette

# A cluster is a handful if it has at most this many rows, or this share of a large table,
_HANDFUL_ROWS, _HANDFUL_SHARE = 10, 5e-4
# unless that is as much as this share of a small one.
_REAL_SHARE = 0.02
# Scores mean little with few rows in each cluster. Up to this k, so many rows each will do.
_SMALL_K, _ROWS_A_CLUSTER = 5, 4
_NO_ERROR = 1e-9  # of the whole variance
# Clusters this many of their spreads apart have a valley between them: it is more than the two
# halves of an even spread have.
_SEPARATE = 3.55
_CHANCE = 0.7  # of that, over the root of the smallest cluster's rows
# A smaller cluster, such as the rows at a clip, is no reason for a higher k.
_LEAST_SEPARATE_SHARE = 0.025
_NEAR_TIE = 0.01
_GOOD_TOO = 0.85  # of the kept score
# Enough slices to tell apart, and few enough to remember.
MODEST_KS = range(3, 7)
ALTERNATIVES = 3
_EASILY_USED = 10  # a far higher k than the kept one is offered only up to this


def most_clusters(rows: int) -> int:
    """The highest k that is worth trying."""
    return max(min(rows // _ROWS_A_CLUSTER, _SMALL_K), math.isqrt(rows // 2), 2)


def is_handful(share: float, rows: int) -> bool:
    return share * rows <= max(_HANDFUL_ROWS, _HANDFUL_SHARE * rows) and share < _REAL_SHARE


class Appeal:
    """How good each k looks."""

    def __init__(self, problem: Problem, rows: int) -> None:
        geometry = problem.geometry
        self._problem = problem
        self._rows = rows
        self._least_error = _NO_ERROR * geometry.overall.error(geometry.scale)
        self._grain = grain_variances(problem)
        self._scores: dict[Fit, float] = {}

    def ranked(self, fits: Mapping[int, Fit], plateau: int | None) -> list[int]:
        """The usable values of k, best first. A `plateau` of the algorithm's beats any score."""
        scores = self._usable_scores(fits)
        ranked = []
        while scores:
            good_enough = max(scores.values()) * (1 - _NEAR_TIE)
            ranked.append(min(k for k, score in scores.items() if score >= good_enough))
            del scores[ranked[-1]]
        ranked.sort(key=lambda k: k != plateau)
        higher = sorted((k for k in ranked if k > ranked[0]), reverse=True)
        separate = next((k for k in higher if self._are_separate(fits[k])), None)
        return sorted(ranked, key=lambda k: k != separate)

    def _are_separate(self, fit: Fit) -> bool:
        least_share = fit.clusters.weight.min() / self._problem.geometry.weight
        if least_share < _LEAST_SEPARATE_SHARE:
            return False
        # Among few rows, chance leaves gaps too.
        wanted = _SEPARATE * (1 + _CHANCE / math.sqrt(self._rows * least_share))
        return least_separation(self._problem, fit.clusters, self._grain) >= wanted

    def alternatives(self, fits: Mapping[int, Fit], kept: int) -> list[int]:
        """Those that stand out among their neighbours come first, and then the nearest."""
        scores = self._usable_scores(fits)

        def stands_out(k: int) -> bool:
            neighbours = max(scores.get(k - 1, 0), scores.get(k + 1, 0))
            return scores[k] >= max(neighbours * (1 + _NEAR_TIE), scores.get(kept, 0) * _GOOD_TOO)

        others = [k for k in scores if k != kept and k <= max(2 * kept, _EASILY_USED)]
        others.sort(key=lambda k: (not stands_out(k), abs(k - kept), -scores[k]))
        return sorted(others[:ALTERNATIVES])

    def _usable_scores(self, fits: Mapping[int, Fit]) -> dict[int, float]:
        scale = self._problem.geometry.scale
        # With no error left, each distinct row has a cluster to itself.
        ks = [k for k in fits if fits[k].clusters.error(scale) > self._least_error] or [min(fits)]
        ks = [k for k in ks if not self._has_handful(fits[k])] or ks
        return {k: self._score(fits[k]) for k in ks}

    def _has_handful(self, fit: Fit) -> bool:
        share = float(fit.clusters.weight.min()) / self._problem.geometry.weight
        return is_handful(share, self._rows)

    def _score(self, fit: Fit) -> float:
        k = len(fit.clusters)
        if k < 2:
            return 0.0
        if fit not in self._scores:
            blur = float(self._grain @ self._problem.geometry.scale**2)
            self._scores[fit] = silhouette(self._problem, fit.clusters, blur)
        return self._scores[fit]
