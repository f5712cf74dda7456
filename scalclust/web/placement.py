"""A run's summaries and retained rows, each placed in a cluster."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scalclust.engine.summaries import Summaries
from scalclust.kernels import machine
from scalclust.models.predictor import Predictor
from scalclust.web.privacy import is_weighted, row_counts

# Of points times clusters, since a predictor may keep a number for each pair.
_VALUES_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False)
class Placement:
    """`points` holds real rows, so it must never reach a page as it is."""

    points: Summaries
    counts: np.ndarray  # the rows in each point
    labels: np.ndarray  # each point's cluster, as an index
    cluster_counts: np.ndarray  # the rows in each cluster


def place(predictor: Predictor, points: Summaries, rows: int) -> Placement:
    """`points` are in the predictor's features, and stand for `rows` rows."""
    geometry, k = predictor.geometry, len(predictor.ids)
    counts = row_counts(points, geometry, rows)
    labels = np.empty(len(points), np.intp)
    for part in machine.chunks(len(points), _VALUES_AT_ONCE // k):
        labels[part] = predictor.assign(points.mean[part]).winners
    if is_weighted(geometry, rows):
        # Retained rows count one each, whatever they weigh, so this is the better estimate.
        cluster_counts = np.bincount(labels, counts, k)
    else:
        cluster_counts = row_counts(predictor.clusters, geometry, rows)
    return Placement(points, counts, labels, cluster_counts)


def weighted_quantiles(
    values: np.ndarray, weights: np.ndarray, shares: Sequence[float]
) -> np.ndarray:
    """Each is one of the values."""
    order = np.argsort(values)
    ends = weights[order].cumsum()
    return values[order[np.searchsorted(ends, np.multiply(shares, ends[-1]))]]
