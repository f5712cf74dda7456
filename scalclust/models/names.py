"""The names that people give to clusters, and which clusters of a later model they pass to.

Ids cannot carry them: with the same k every id is used again, however far its centre has to go.
"""

from collections.abc import Mapping

import numpy as np

from scalclust.engine.geometry import Geometry
from scalclust.engine.reference import Reference
from scalclust.models.metrics import squared_distances

MOST_CHARACTERS = 200
# A cluster is the same while it moves at most this share of the way to its nearest neighbour. So
# when two merge or one splits, a name stays only with a part that is two thirds of the whole.
_MOST_MOVED = 1 / 3


def fault_of(name: str) -> str | None:
    """Why some database could not hold it. It completes "The name ..."."""
    if len(name) > MOST_CHARACTERS:
        return f"is longer than {MOST_CHARACTERS} characters"
    if "\0" in name or name.encode(errors="replace").decode() != name:
        return "holds a NUL, or bytes that are not text"
    return None


def are_valid(names: Mapping[int, str], ids: list[int]) -> bool:
    return set(names) <= set(ids) and not any(map(fault_of, names.values()))


def heirs(earlier: Reference, later: Reference, geometry: Geometry) -> dict[int, int]:
    """By its earlier id, the later id of each named cluster that is still there.

    `geometry` is the later model's. Only the columns that both models have are compared.
    """
    known = {feature.column for feature in earlier.features}
    is_shared = np.array([feature.column in known for feature in later.features])
    if not is_shared.any():
        return {}
    scale = geometry.scale * is_shared
    old_centres = earlier.centres_in(geometry)

    def distances(centre: np.ndarray, centres: np.ndarray) -> np.ndarray:
        return np.asarray(np.sqrt(squared_distances(centre[None], centres, scale)[0]))

    def gap(centres: np.ndarray, index: int) -> float:
        others = np.delete(distances(centres[index], centres), index)
        return float(others.min(initial=np.inf))

    found = {}
    for id_ in earlier.names:
        old = earlier.ids.index(id_)
        moves = distances(old_centres[old], later.centres)
        new = int(moves.argmin())
        room = min(gap(old_centres, old), gap(later.centres, new))
        if room > 0 and moves[new] <= _MOST_MOVED * room:
            found[id_] = later.ids[new]
    return found
