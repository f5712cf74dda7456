"""A fitted model, with its cluster ids."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from scalclust.engine.geometry import Geometry
from scalclust.engine.reference import Reference
from scalclust.engine.summaries import Summaries
from scalclust.models.metrics import squared_distances


@dataclass(frozen=True, eq=False)
class Result:
    """`geometry` holds only the columns in use, and `clusters` are in order of `ids`."""

    geometry: Geometry
    clusters: Summaries
    ids: list[int]
    energy: float
    scores: list[dict[str, Any]] = field(default_factory=list)
    dropped: dict[str, str] = field(default_factory=dict)  # columns that proved constant or empty
    standard_errors: np.ndarray | None = None
    match: dict[str, Any] | None = None

    @cached_property
    def reference(self) -> Reference:
        return Reference(self.ids, self.geometry.layout.features, self.clusters.mean)


def useless_columns(geometry: Geometry) -> dict[str, str]:
    """Those that the user did not ask for and that separate no rows, with the reason."""
    layout = geometry.layout
    found = {
        each.name: "constant" if layout.seen[layout.spans[each.name]].any() else "all NULL"
        for each in layout.inputs
        if not each.named and not geometry.spread[layout.spans[each.name]].any()
    }
    if layout.cosine:  # a constant still sets the length of a row
        return {name: reason for name, reason in found.items() if reason != "constant"}
    return found if len(found) < len(layout.inputs) else {}


def without_columns(geometry: Geometry, names: dict[str, str]) -> tuple[Geometry, np.ndarray]:
    """The geometry of the other columns, and the indexes of their features."""
    kept = np.flatnonzero([feature.column not in names for feature in geometry.layout.features])
    overall = geometry.overall.without_cross().features(kept)
    return Geometry(
        geometry.layout.only(kept), overall, geometry.spread[kept], geometry.scale[kept]
    ), kept


def ids_by_size(clusters: Summaries) -> np.ndarray:
    """0 for the largest. Equal sizes go by centre, so that the seed does not decide."""
    order = np.lexsort((*clusters.mean.T[:8][::-1], -clusters.weight))
    return np.argsort(order)


def ids_by_match(
    clusters: Summaries, geometry: Geometry, earlier: Reference
) -> tuple[np.ndarray, dict[str, Any]]:
    """The earlier ids, by the assignment with the least squared movement, and what changed."""
    from scipy.optimize import linear_sum_assignment

    costs = squared_distances(clusters.mean, earlier.centres_in(geometry), geometry.scale)
    ours, theirs = linear_sum_assignment(costs)
    ids = np.full(len(clusters), -1)
    ids[ours] = np.array(earlier.ids)[theirs]
    new = np.flatnonzero(ids < 0)
    ids[new] = max(earlier.ids) + 1 + ids_by_size(clusters[new])
    moved = sorted(zip(ids[ours].tolist(), np.sqrt(costs[ours, theirs]).tolist(), strict=True))
    return ids, {
        "moved": [{"id": id_, "distance": distance} for id_, distance in moved],
        "new": sorted(ids[new].tolist()),
        "gone": sorted(set(earlier.ids) - set(ids.tolist())),
    }
