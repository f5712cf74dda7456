"""Lloyd's iteration over weighted points, and breathing k-means (Fritzke) on top of it.

Lloyd's iteration moves each centre only a little, so it stays in the local minimum that it began
in. Breathing gets out of it by adding centres where the error is and removing as many where they
are least missed, which moves centres across the whole space.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scalclust.features.encoding import unit_rows
from scalclust.kernels.moments import sums_by_label
from scalclust.kernels.search import nearest, plus_plus

_SEARCH_STEPS = 30
_SEARCH_TOLERANCE = 2e-4
# The extra centres of a breath are soon removed, so they need not be placed as well.
_BREATH_TOLERANCE = 5 * _SEARCH_TOLERANCE
_MOST_BREATHS = 60
# The first breath adds this many centres, or one for every so many if that is more.
_FIRST_DEPTH = 5
_CENTRES_A_DEPTH = 40
# Past this k, trying several candidates for each seed costs more than it gains.
_GREEDY_SEEDING_K = 200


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
    inner_error: float = 0.0  # added to every solution's error
    radius: float | None = None  # the length of every centre, if they lie on a sphere

    def assign(self, centres: np.ndarray) -> Solution:
        if self.radius:
            centres = self.radius * unit_rows(centres)
        labels, errors = nearest(self.points, centres, self.scale)
        errors *= self.weights
        return Solution(centres, labels, errors, float(errors.sum()) + self.inner_error)

    def iterate(
        self, centres: np.ndarray, steps: int = _SEARCH_STEPS, tolerance: float = _SEARCH_TOLERANCE
    ) -> Solution:
        """Until a step gains less than `tolerance`, as a share of the error."""
        now = self.assign(centres)
        for _ in range(steps):
            weights, sums = sums_by_label(self.points, self.weights, now.labels, len(now.centres))
            none_is_empty = weights.all()
            centres = sums / weights[:, None] if none_is_empty else self._reseed(now, weights, sums)
            before, now = now, self.assign(centres)
            gain = before.error - now.error
            if now.error >= before.error or (none_is_empty and gain <= tolerance * now.error):
                break
        return now

    def _reseed(self, now: Solution, weights: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """The clusters' means, with empty clusters moved to the points that are served worst."""
        centres = sums / np.where(weights > 0, weights, 1)[:, None]
        errors = now.errors
        for empty in np.flatnonzero(weights == 0):
            centres[empty] = self.points[errors.argmax()] if errors.any() else now.centres[empty]
            errors_to_new = self.assign(centres[empty : empty + 1]).errors
            errors = np.minimum(errors, errors_to_new)
        return centres

    def seed(self, k: int, rng: np.random.Generator) -> np.ndarray:
        """Centres by greedy k-means++."""
        trials = 2 + int(math.log(k)) if k <= _GREEDY_SEEDING_K else 1
        chosen = plus_plus(self.points, self.weights, self.scale, rng.random((k, trials)))
        return self.points[chosen]

    def breathe(self, best: Solution, rng: np.random.Generator) -> Solution:
        """Add centres, remove as many, and repeat.

        The breath gets shallower each time it fails to help, until it is gone.
        """
        k = len(best.centres)
        wanted_depth = max(_FIRST_DEPTH, k // _CENTRES_A_DEPTH)
        depth = min(wanted_depth, k, len(self.points) - k)
        now = best
        for _ in range(_MOST_BREATHS):
            if depth <= 0 or k < 2 or not best.errors.any():
                break
            grown = self.iterate(self._add(now, depth, rng), tolerance=_BREATH_TOLERANCE)
            now = self.iterate(self._remove(grown.centres, len(grown.centres) - k))
            has_failed = now.error > best.error * (1 - _SEARCH_TOLERANCE)
            if has_failed:
                depth -= max(1, depth // 4)
            if now.error < best.error:
                best = now
        return best

    def _add(self, now: Solution, count: int, rng: np.random.Generator) -> np.ndarray:
        """A new centre in each of the worst clusters, at a point drawn by its error."""
        cluster_errors = np.bincount(now.labels, now.errors, len(now.centres))
        worst = np.argsort(-cluster_errors, kind="stable")[:count]
        added = []
        for cluster in worst[cluster_errors[worst] > 0]:
            members = np.flatnonzero(now.labels == cluster)
            running_error = now.errors[members].cumsum()
            mark = rng.random() * running_error[-1]
            added.append(members[np.searchsorted(running_error, mark)])
        return np.concatenate([now.centres, self.points[added]])

    def _remove(self, centres: np.ndarray, count: int) -> np.ndarray:
        """Without the centres whose points would lose least by going to their runners-up."""
        gaps = np.empty(len(self.points))
        labels = nearest(self.points, centres, self.scale, gaps).labels
        utility = np.bincount(labels, self.weights * gaps, len(centres))
        removed: list[int] = []
        # Two close centres each look useless beside the other, but only one may go.
        spared: set[int] = set()
        for centre in np.argsort(utility, kind="stable"):
            if len(removed) == count:
                break
            if centre in spared:
                continue
            removed.append(centre)
            apart = (((centres - centres[centre]) * self.scale) ** 2).sum(axis=1)
            apart[removed] = np.inf
            if len(spared) + count < len(centres):
                spared.add(int(apart.argmin()))
        return np.delete(centres, removed, axis=0)
