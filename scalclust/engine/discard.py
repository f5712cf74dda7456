"""Primary compression: rows that are safely in a cluster join that cluster's own summary.

A rule says which rows are safe and how far each is from its centre. Of the safe rows, the nearest
are taken, up to a share of the fill. A discard summary is never pinned for good: once its cluster
has moved, it retires into CS as an ordinary subcluster, and a new one is begun.
"""

from collections.abc import Callable, Sequence

import numpy as np

from scalclust.engine.buffer import Buffer
from scalclust.engine.geometry import Geometry
from scalclust.engine.summaries import Summaries
from scalclust.kernels.compress import stays_nearest
from scalclust.kernels.machine import chunks
from scalclust.kernels.search import Nearest, nearest
from scalclust.options import Options
from scalclust.table import BATCH_VALUES

KEPT = -1  # the owner of a row that is not discarded
# A discard summary is retired once its cluster has moved by this share of its radius.
_DRIFT = 0.1
# Stands in for a variance of 0, so that any difference in such a feature is very far.
_LEAST_VARIANCE = 1e-100

# Marks the rows that are safe, and gives the squared distances by which the rule ranks them.
Verdict = tuple[np.ndarray, np.ndarray]
Rule = Callable[[np.ndarray, Nearest, Summaries, Geometry, Options], Verdict]


def choose_discards(
    rows: np.ndarray, models: Sequence[Summaries], geometry: Geometry, options: Options
) -> np.ndarray:
    """For each row its owner: a cluster, numbered across all models, or KEPT.

    A row that several models would take goes only to the one that it is nearest in.
    """
    rule = _RULES[options.discard]
    owners = np.full(len(rows), KEPT, np.int32)
    least = np.full(len(rows), np.inf)
    first_cluster = 0
    for clusters in models:
        found = nearest(rows, clusters.mean, geometry.scale)
        safe, distances = rule(rows, found, clusters, geometry, options)
        wins = safe & (distances < least)
        owners[wins] = first_cluster + found.labels[wins]
        least[wins] = distances[wins]
        first_cluster += len(clusters)
    most = int(options.discard_share * len(rows))
    if np.count_nonzero(owners != KEPT) > most:
        farthest = np.argpartition(least, most)[most:]
        owners[farthest] = KEPT
    return owners


def _worst_case(
    rows: np.ndarray, found: Nearest, clusters: Summaries, geometry: Geometry, options: Options
) -> Verdict:
    """Safe if it keeps its cluster wherever each centre moves within its confidence interval."""
    leeway = _leeway(clusters, geometry, options.confidence)
    safe = stays_nearest(rows, clusters.mean, leeway, geometry.scale, found.labels)
    return safe, found.distances


def _threshold(
    rows: np.ndarray, found: Nearest, clusters: Summaries, geometry: Geometry, options: Options
) -> Verdict:
    """Safe if it is within so many of its cluster's standard deviations, on average a feature."""
    distances = _mahalanobis(rows, clusters, found.labels)
    varying_features = np.maximum(np.count_nonzero(clusters.variance, axis=1), 1)
    safe = distances / varying_features[found.labels] <= options.discard_threshold**2
    return safe, distances


def _radius(
    rows: np.ndarray, found: Nearest, clusters: Summaries, geometry: Geometry, options: Options
) -> Verdict:
    """Safe if it is within a distance of its centre: by default, the typical row's."""
    if options.discard_radius:
        limit = options.discard_radius**2
    else:
        limit = clusters.error(geometry.scale) / clusters.weight.sum()
    return found.distances <= limit, found.distances


_RULES: dict[str, Rule] = {"worst-case": _worst_case, "threshold": _threshold, "radius": _radius}


def _leeway(clusters: Summaries, geometry: Geometry, confidence: float) -> np.ndarray:
    """Half the confidence interval of each mean, Bonferroni-corrected over the features."""
    from scipy.special import stdtrit

    features = max(int(np.count_nonzero(geometry.scale)), 1)
    tail = (1 - confidence) / (2 * features)
    degrees_of_freedom = np.maximum(clusters.weight - 1, 1)
    quantile = stdtrit(degrees_of_freedom, 1 - tail)
    sizes = clusters.weight[:, None]
    # A cluster of one row has no variance of its own to go by.
    variance = np.where(sizes < 2, geometry.overall.variance, clusters.variance)
    leeway: np.ndarray = quantile[:, None] * np.sqrt(variance / sizes)
    return leeway


def _mahalanobis(rows: np.ndarray, clusters: Summaries, labels: np.ndarray) -> np.ndarray:
    """Each row's squared distance from its cluster, in that cluster's standard deviations."""
    inverse_spread = 1 / np.sqrt(np.maximum(clusters.variance, _LEAST_VARIANCE))
    distances = np.empty(len(rows))
    # In small pieces, since each step makes a copy.
    for part in chunks(len(rows), BATCH_VALUES // 8 // rows.shape[1]):
        own = labels[part]
        gaps = (rows[part] - clusters.mean[own]) * inverse_spread[own]
        distances[part] = np.einsum("ij,ij->i", gaps, gaps)
    return distances


class Discards:
    """Which cluster each discard summary belongs to, and where that cluster was at the time.

    This is not saved. Without it, the summaries in DS are ordinary subclusters.
    """

    def __init__(self) -> None:
        self.owners = np.empty(0, np.intp)  # of the summaries in DS
        self._anchors = np.empty((0, 0))  # each cluster's centre when its summary was begun

    def take(
        self, buffer: Buffer, owners: np.ndarray, models: Sequence[Summaries], scale: np.ndarray
    ) -> None:
        """Move each retained row to its owner's summary, after retiring those that are stale."""
        clusters = Summaries.join(models)
        stale = self._stale(clusters, scale)
        fresh = buffer.discarded.combine(np.where(stale, -1, self.owners), len(clusters))
        by_cluster = buffer.retained.combine_onto(owners, len(clusters), fresh)
        self.owners = np.flatnonzero(by_cluster.weight)
        buffer.discard_to(by_cluster.occupied(), owners != KEPT, stale)

    def _stale(self, clusters: Summaries, scale: np.ndarray) -> np.ndarray:
        """Marks the summaries whose clusters have moved, and anchors those clusters afresh."""
        if self._anchors.shape != clusters.mean.shape:  # other clusters, or other features
            self._anchors = clusters.mean.copy()
            return np.ones(len(self.owners), bool)
        squared_drift = (((clusters.mean - self._anchors) * scale) ** 2).sum(axis=1)
        moved = squared_drift > _DRIFT**2 * clusters.squared_radii(scale)
        self._anchors[moved] = clusters.mean[moved]
        stale: np.ndarray = moved[self.owners]
        return stale
