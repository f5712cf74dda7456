"""Primary compression: rows that are safely in a cluster join that cluster's own summary."""

from collections.abc import Sequence

import numpy as np

from scalclust.engine.geometry import Geometry
from scalclust.engine.summaries import Summaries
from scalclust.kernels.compress import stays_nearest
from scalclust.kernels.machine import chunks
from scalclust.kernels.search import nearest
from scalclust.options import Options
from scalclust.table import BATCH_VALUES

# A discard summary is retired once its cluster has moved by this share of its radius.
_DRIFT = 0.1


def choose_discards(
    rows: np.ndarray, models: Sequence[Summaries], geometry: Geometry, options: Options
) -> np.ndarray:
    """For each row its cluster, numbered across all models, or -1 to keep it.

    A row that several models would take goes only to the one whose centre is nearest.
    """
    owners, best = np.full(len(rows), -1, np.int32), np.full(len(rows), np.inf)
    first = 0
    for clusters in models:
        labels, distances = nearest(rows, clusters.mean, geometry.scale)
        if options.discard == "worst-case":
            leeway = _leeway(clusters, geometry, options.confidence)
            safe = stays_nearest(rows, clusters.mean, leeway, geometry.scale, labels)
        elif options.discard == "threshold":
            safe = _mahalanobis(rows, clusters, labels) <= options.discard_threshold**2
        else:
            typical = clusters.error(geometry.scale) / clusters.weight.sum()
            safe = distances <= (options.discard_radius**2 if options.discard_radius else typical)
        wins = safe & (distances < best)
        owners[wins], best[wins] = first + labels[wins], distances[wins]
        first += len(clusters)
    return _nearest_share(owners, best, options.discard_share)


def _leeway(clusters: Summaries, geometry: Geometry, confidence: float) -> np.ndarray:
    """Half the confidence interval of each mean, Bonferroni-corrected over the features."""
    from scipy.special import stdtrit

    tail = (1 - confidence) / (2 * max(int(np.count_nonzero(geometry.scale)), 1))
    quantile = stdtrit(np.maximum(clusters.weight - 1, 1), 1 - tail)
    # A cluster of one row has no variance of its own to go by.
    variance = np.where(clusters.weight[:, None] < 2, geometry.overall.variance, clusters.variance)
    leeway: np.ndarray = quantile[:, None] * np.sqrt(variance / clusters.weight[:, None])
    return leeway


def _mahalanobis(rows: np.ndarray, clusters: Summaries, labels: np.ndarray) -> np.ndarray:
    """Squared, for each feature that varies in the cluster, so that 1 is typical."""
    variance = clusters.variance
    inverse = 1 / np.sqrt(np.maximum(variance, 1e-100))
    found = np.empty(len(rows))
    for part in chunks(len(rows), BATCH_VALUES // 8 // rows.shape[1]):
        gaps = (rows[part] - clusters.mean[labels[part]]) * inverse[labels[part]]
        found[part] = np.einsum("ij,ij->i", gaps, gaps)
    return found / np.maximum(np.count_nonzero(variance, axis=1), 1)[labels]


def _nearest_share(owners: np.ndarray, distances: np.ndarray, share: float) -> np.ndarray:
    most = int(share * len(owners))
    if np.count_nonzero(owners >= 0) > most:
        owners[np.argpartition(distances, most)[most:]] = -1
    return owners


class Discards:
    """Which cluster each discard summary belongs to, and where that cluster was at the time."""

    def __init__(self) -> None:
        self.owners = np.empty(0, np.intp)
        self.anchors = np.empty((0, 0))

    def stale(self, clusters: Summaries, scale: np.ndarray) -> np.ndarray:
        """Which summaries to retire into CS. `clusters` are those of all models, end to end."""
        if self.anchors.shape != clusters.mean.shape:
            self.anchors = clusters.mean.copy()
            return np.ones(len(self.owners), bool)
        drift = (((clusters.mean - self.anchors) * scale) ** 2).sum(axis=1)
        moved = drift > _DRIFT**2 * (clusters.variance * scale**2).sum(axis=1)
        self.anchors[moved] = clusters.mean[moved]
        stale: np.ndarray = moved[self.owners]
        return stale

    def add(
        self, held: Summaries, stale: np.ndarray, rows: Summaries, owners: np.ndarray
    ) -> Summaries:
        count = len(self.anchors)
        kept = held.combine(np.where(stale, -1, self.owners), count)
        summaries = rows.combine_onto(owners, count, kept)
        self.owners = np.flatnonzero(summaries.weight)
        return summaries.occupied()
