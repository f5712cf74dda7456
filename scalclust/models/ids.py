"""The ids of a model's clusters: by size, or those of an earlier model."""

from typing import Any

import numpy as np

from scalclust.engine.geometry import Geometry
from scalclust.engine.reference import Reference
from scalclust.engine.summaries import Summaries
from scalclust.models.metrics import squared_distances

_TIE_BREAKING_FEATURES = 8


def ids_by_size(clusters: Summaries) -> np.ndarray:
    """0 for the largest. Equal sizes go by centre, so that the seed does not decide."""
    keys = [-clusters.weight, *clusters.mean.T[:_TIE_BREAKING_FEATURES]]
    order = np.lexsort(keys[::-1])  # which sorts by its last key first
    return np.argsort(order)


def ids_by_match(
    clusters: Summaries, geometry: Geometry, earlier: Reference
) -> tuple[np.ndarray, dict[str, Any]]:
    """The earlier ids, by the assignment with the least squared movement, and what changed.

    Clusters that are left over get ids past the highest earlier one.
    """
    from scipy.optimize import linear_sum_assignment

    costs = squared_distances(clusters.mean, earlier.centres_in(geometry), geometry.scale)
    ours, theirs = linear_sum_assignment(costs)
    ids = np.full(len(clusters), -1)
    ids[ours] = np.array(earlier.ids)[theirs]
    new = np.flatnonzero(ids < 0)
    ids[new] = max(earlier.ids) + 1 + ids_by_size(clusters[new])
    distances = np.sqrt(costs[ours, theirs])
    moved = sorted(zip(ids[ours].tolist(), distances.tolist(), strict=True))
    return ids, {
        "moved": [{"id": id_, "distance": distance} for id_, distance in moved],
        "new": sorted(ids[new].tolist()),
        "gone": sorted(set(earlier.ids) - set(ids.tolist())),
    }
