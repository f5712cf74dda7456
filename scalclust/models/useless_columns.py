"""Columns that were chosen for the user, and that the scan showed to separate no rows."""

from typing import NamedTuple

import numpy as np

from scalclust.engine.geometry import Geometry


class Narrowed(NamedTuple):
    geometry: Geometry  # of the other columns
    kept: np.ndarray  # the indexes that their features had
    dropped: dict[str, str]  # the reason for each column that went


def without_useless_columns(geometry: Geometry) -> Narrowed:
    dropped = _useless_columns(geometry)
    kept = np.flatnonzero([feature.column not in dropped for feature in geometry.layout.features])
    return Narrowed(geometry.only(kept), kept, dropped)


def _useless_columns(geometry: Geometry) -> dict[str, str]:
    layout = geometry.layout
    reasons = {}
    for column in layout.inputs:
        span = layout.spans[column.name]
        if column.named or geometry.spread[span].any():
            continue
        if column.preparation.left_out:
            reasons[column.name] = column.preparation.left_out
        elif not layout.seen[span].any():
            reasons[column.name] = "all NULL"
        elif not layout.cosine:  # there, a constant still sets the length of a row
            reasons[column.name] = "constant"
    leaves_none = len(reasons) == len(layout.inputs)
    return {} if leaves_none and not layout.cosine else reasons
