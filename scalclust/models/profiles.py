"""Clusters in their columns' own units, as people read them.

The engine sees logarithms, seconds since 1970 and one feature for each value of a category. These
functions turn those back into amounts, dates and shares.
"""

import math
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from scalclust.engine.geometry import Geometry, reciprocal
from scalclust.engine.summaries import Summaries
from scalclust.features.layout import DATED, Input, Layout
from scalclust.features.units import own_spreads, own_values
from scalclust.table import Kind

_EPOCH = datetime(1970, 1, 1)
_SECONDS_PER_DAY = 86_400
_LEAST_SHARE = 1e-9  # below this a value's share is rounding


def profile(geometry: Geometry, clusters: Summaries, index: int) -> dict[str, Any]:
    """`center` and `std` by column, and `shares` if there are categories.

    A category's center is its commonest value. A date's is ISO text, and its std is in days.
    """
    layout, mean = geometry.layout, clusters.mean[index]
    own = own_values(layout, mean)
    center: dict[str, Any] = {}
    shares = {}
    for column in layout.inputs:
        span = layout.spans[column.name]
        if column.categorical:
            commonest_first = span[np.argsort(-mean[span], kind="stable")]
            center[column.name] = layout.features[commonest_first[0]].part
            shares[column.name] = [
                {"value": layout.features[level].part, "share": float(mean[level])}
                for level in commonest_first
                if mean[level] > _LEAST_SHARE
            ]
        elif not layout.seen[span].any():
            center[column.name] = None
        elif column.kind in DATED:
            center[column.name] = date_text(float(mean[span[0]]), column.kind)
        else:
            center[column.name] = _for_json(column, own[layout.number_spans[column.name]])
    variance = clusters[index : index + 1].variance[0]
    found = {"center": center, "std": spreads(geometry, mean, np.sqrt(variance))}
    if shares:
        found["shares"] = shares
    return found


def spreads(geometry: Geometry, mean: np.ndarray, spread: np.ndarray) -> dict[str, Any]:
    """Standard deviations or errors of the numeric columns, in their own units."""
    layout = geometry.layout
    own = own_spreads(layout, mean, spread)
    found = {}
    for column in layout.numeric_inputs:
        found[column.name] = _for_json(column, own[layout.number_spans[column.name]] * unit(column))
    return found


def unit(column: Input) -> float:
    """What its numbers are multiplied by to be shown. A date's seconds are shown as days."""
    return 1 / _SECONDS_PER_DAY if column.kind in DATED else 1.0


def unit_sizes(layout: Layout, mean: np.ndarray) -> np.ndarray:
    """For each feature of a number, how many shown units a small step of it is near `mean`.

    The features of a cycle or a place stand for no one column, and keep their own units.
    """
    sizes = own_spreads(layout, mean, np.ones(len(mean)))[layout.origins]
    for group in layout.wrapped:
        sizes[group.features] = 1
    return sizes * layout.by_feature(unit)[: layout.number_count]


def standard_scores(geometry: Geometry, clusters: Summaries) -> np.ndarray:
    """[cluster, feature]: standard deviations from the overall mean."""
    scores: np.ndarray = (clusters.mean - geometry.overall.mean) * reciprocal(geometry.spread)
    return scores


def _for_json(column: Input, values: np.ndarray) -> Any:
    """A list for a vector, and otherwise one number."""
    found = [value if math.isfinite(value) else None for value in values.tolist()]
    return found if column.kind is Kind.VECTOR else found[0]


def date_text(seconds: float, kind: Kind) -> str | float:
    try:
        if kind is Kind.DATE:
            days = round(seconds / _SECONDS_PER_DAY)
            return (_EPOCH + timedelta(days=days)).date().isoformat()
        return (_EPOCH + timedelta(seconds=round(seconds))).isoformat()
    except (OverflowError, ValueError):  # outside the years 1 to 9999
        return seconds
