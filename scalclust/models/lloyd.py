"""Lloyd's iteration over weighted points, and breathing k-means (Fritzke) on top of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scalclust.features.encoding import unit_rows
from scalclust.kernels.moments import sums_by_label
from scalclust.kernels.search import nearest, plus_plus

_SEARCH_STEPS = 30
_SEARCH_TOLERANCE = 2e-4
_MOST_BREATHS = 60


class Solution(NamedTuple):
    centres: np.ndarray
    labels: np.ndarray
    errors: np.ndarray  # each point's weight times its squared distance
    error: float


@dataclass(frozen=True)
class Lloyd:
    points: np.ndarray
    weights: np.ndarray
    scale: np.ndarray
    inner_error: float = 0.0
    spherical: bool = False  # centres have length 1

    def assign(self, centres: np.ndarray) -> Solution:
        centres = unit_rows(centres) if self.spherical else centres
        labels, errors = nearest(self.points, centres, self.scale)
        errors *= self.weights
        return Solution(centres, labels, errors, float(errors.sum()) + self.inner_error)

    def iterate(
        self, centres: np.ndarray, steps: int = _SEARCH_STEPS, tolerance: float = _SEARCH_TOLERANCE
    ) -> Solution:
        now = self.assign(centres)
        for _ in range(steps):
            weights, sums = sums_by_label(self.points, self.weights, now.labels, len(now.centres))
            is_filled = weights.all()
            centres = sums / weights[:, None] if is_filled else self._reseed(now, weights, sums)
            before, now = now, self.assign(centres)
            if is_filled and before.error - now.error <= tolerance * now.error:
                break
            if now.error >= before.error:
                break
        return now

    def _reseed(self, now: Solution, weights: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """Empty clusters move to the points that are served worst."""
        centres = sums / np.where(weights > 0, weights, 1)[:, None]
        errors = now.errors
        for empty in np.flatnonzero(weights == 0):
            centres[empty] = self.points[errors.argmax()] if errors.any() else now.centres[empty]
            errors = np.minimum(errors, self.assign(centres[empty : empty + 1]).errors)
        return centres

    def seed(self, k: int, rng: np.random.Generator) -> np.ndarray:
        trials = 2 + int(math.log(k)) if k <= 200 else 1
        return self.points[
            plus_plus(self.points, self.weights, self.scale, rng.random((k, trials)))
        ]

    def breathe(self, best: Solution, rng: np.random.Generator) -> Solution:
        """Add centres where the error is, remove as many that are least missed, and repeat.

        The breath gets shallower each time it fails to help, until it is gone.
        """
        k = len(best.centres)
        depth = min(k, max(5, k // 40), len(self.points) - k)
        now = best
        for _ in range(_MOST_BREATHS):
            if depth <= 0 or k < 2 or not best.errors.any():
                break
            grown = self.iterate(self._add(now, depth, rng), tolerance=5 * _SEARCH_TOLERANCE)
            now = self.iterate(self._remove(grown.centres, len(grown.centres) - k))
            if now.error > best.error * (1 - _SEARCH_TOLERANCE):
                depth -= max(1, depth // 4)
            if now.error < best.error:
                best = now
        return best

    def _add(self, now: Solution, count: int, rng: np.random.Generator) -> np.ndarray:
        by_cluster = np.bincount(now.labels, now.errors, len(now.centres))
        added = []
        for cluster in np.argsort(-by_cluster, kind="stable")[:count]:
            if by_cluster[cluster] > 0:
                members = np.flatnonzero(now.labels == cluster)
                reach = now.errors[members].cumsum()
                added.append(members[np.searchsorted(reach, rng.random() * reach[-1])])
        return np.concatenate([now.centres, self.points[added]])

    def _remove(self, centres: np.ndarray, count: int) -> np.ndarray:
        gaps = np.empty(len(self.points))
        labels = nearest(self.points, centres, self.scale, gaps).labels
        utility = np.bincount(labels, self.weights * gaps, len(centres))
        removed: list[int] = []
        # Two close centres each look useless beside the other, but only one may go.
        spared: set[int] = set()
        for centre in np.argsort(utility, kind="stable"):
            if len(removed) == count:
                break
            if centre not in spared:
                removed.append(centre)
                apart = (((centres - centres[centre]) * self.scale) ** 2).sum(axis=1)
                apart[removed] = np.inf
                if len(spared) + count < len(centres):
                    spared.add(int(apart.argmin()))
        return np.delete(centres, removed, axis=0)
