"""Placing the subclusters of a lean summary, which has hardly more of them than clusters.

Wide rows, such as embeddings, lie in no tight groups: a subcluster of a few rows is nearly as wide
as a cluster, and a search in two levels often misses the nearest. So a fine summary costs much and
gains nothing. A lean one spends that time on placing each subcluster as k-means would. Seeds and
merges still follow the rows, so their order matters little.
"""

from dataclasses import dataclass

import numpy as np

from scalclust.engine.seeding import sample_indexes
from scalclust.engine.summaries import Summaries
from scalclust.features.encoding import unit_rows
from scalclust.kernels.moments import sums_by_label
from scalclust.kernels.search import Nearest, flat_nearly_nearest, flat_nearly_nearest_of

_STEPS = 2  # of k-means on the seeds, each with a sample of its own
_SAMPLED_ROWS_A_SUBCLUSTER = 12
_FEWEST_SAMPLED_ROWS = 8192


@dataclass(frozen=True)
class Placing:
    scale: np.ndarray
    # Rows of length 1 go to the nearest direction. By its mean, a loose subcluster would lie
    # nearer to every row than a tight one, and would grow at its cost.
    by_direction: bool

    def placed(
        self, rows: Summaries, old: np.ndarray, seeds: np.ndarray, rng: np.random.Generator
    ) -> Nearest:
        """Each row's subcluster, among the old and then the seeds, once the seeds have settled."""
        found = Nearest(np.zeros(len(rows), np.int32), np.full(len(rows), np.inf))
        if len(old):
            found = self._nearest(rows.mean, old)
        if not len(seeds):
            return found
        size = max(_SAMPLED_ROWS_A_SUBCLUSTER * max(len(old), len(seeds)), _FEWEST_SAMPLED_ROWS)
        for _ in range(_STEPS):
            drawn = sample_indexes(len(rows), size, rng)
            seeds = self._moved(seeds, rows, drawn, found.distances)
        new = self._nearest(rows.mean, seeds)
        is_nearer = new.distances < found.distances
        labels = np.where(is_nearer, new.labels + len(old), found.labels)
        return Nearest(labels, np.minimum(new.distances, found.distances))

    def _moved(
        self, seeds: np.ndarray, rows: Summaries, drawn: np.ndarray, to_old: np.ndarray
    ) -> np.ndarray:
        """Each to the mean of the drawn rows that it would take from the old ones, if any."""
        found = flat_nearly_nearest_of(drawn, rows.mean, self._centres(seeds), self.scale)
        labels = np.where(found.distances < to_old, found.labels, -1)
        taken, sums = sums_by_label(rows.mean, rows.weight, labels, len(seeds))
        return np.divide(sums, taken[:, None], out=seeds.copy(), where=taken[:, None] > 0)

    def _nearest(self, rows: np.ndarray, means: np.ndarray) -> Nearest:
        return flat_nearly_nearest(rows, self._centres(means), self.scale)

    def _centres(self, means: np.ndarray) -> np.ndarray:
        return unit_rows(means) if self.by_direction else means
