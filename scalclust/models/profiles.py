"""Clusters in their columns' own units, as people read them."""

import math
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from scalclust.engine.geometry import Geometry, reciprocal
from scalclust.engine.summaries import Summaries
from scalclust.features.layout import DATED, Input
from scalclust.table import Kind

_EPOCH = datetime(1970, 1, 1)
_SECONDS_PER_DAY = 86_400
# Standard deviations from the overall mean, or points of share, that are worth a mention.
_NOTABLE, _EXTREME, _NOTABLE_SHARE = 0.4, 2.5, 0.2
_MOST_TRAITS = 3


def profile(geometry: Geometry, clusters: Summaries, index: int) -> dict[str, Any]:
    """`center` and `std` by column, and `shares` if there are categories.

    A category's center is its commonest value. A date's is ISO text, and its std is in days.
    """
    layout, mean = geometry.layout, clusters.mean[index]
    center: dict[str, Any] = {}
    shares = {}
    for each in layout.inputs:
        span = layout.spans[each.name]
        if each.categorical:
            order = span[np.argsort(-mean[span], kind="stable")]
            shares[each.name] = [
                {"value": layout.features[i].part, "share": float(mean[i])}
                for i in order
                if mean[i] > 1e-9
            ]
            center[each.name] = layout.features[order[0]].part
        elif not layout.seen[span].any():
            center[each.name] = None
        elif each.kind in DATED:
            center[each.name] = _date(float(mean[span[0]]), each.kind)
        else:
            center[each.name] = _plain(each, own_units(each, mean[span]))
    std = spreads(geometry, mean, np.sqrt(clusters[index : index + 1].variance[0]))
    return {"center": center, "std": std, **({"shares": shares} if shares else {})}


def spreads(geometry: Geometry, mean: np.ndarray, spread: np.ndarray) -> dict[str, Any]:
    """Standard deviations or errors of the numeric columns, in their own units."""
    layout = geometry.layout
    return {
        each.name: _plain(each, spread[span] * unit_size(each, mean[span]))
        for each in layout.inputs
        if not each.categorical and (span := layout.spans[each.name]).size
    }


def own_units(column: Input, values: np.ndarray) -> np.ndarray:
    return np.copysign(np.expm1(np.abs(values)), values) if column.log else values


def unit_size(column: Input, mean: np.ndarray) -> np.ndarray:
    """How many of the column's units a small step of its feature is, near `mean`."""
    if column.log:
        return np.exp(np.abs(mean))
    return np.full(len(mean), 1 / _SECONDS_PER_DAY if column.kind in DATED else 1.0)


def standard_scores(geometry: Geometry, clusters: Summaries) -> np.ndarray:
    """[cluster, feature]: standard deviations from the overall mean."""
    scores: np.ndarray = (clusters.mean - geometry.overall.mean) * reciprocal(geometry.spread)
    return scores


def description(geometry: Geometry, clusters: Summaries, index: int) -> str:
    """The columns that set a cluster apart, such as "high income, low age"."""
    layout, mean = geometry.layout, clusters.mean[index]
    scores = standard_scores(geometry, clusters[index : index + 1])[0]
    traits = []
    for each in layout.inputs:
        span = layout.spans[each.name]
        if each.categorical:
            surplus = mean[span] - geometry.overall.mean[0, span]
            best = span[surplus.argmax()]
            if surplus.max() >= _NOTABLE_SHARE:
                value = "NULL" if layout.features[best].part is None else layout.features[best].part
                how = "" if mean[best] > 0.9 else "mostly " if mean[best] > 0.5 else "often "
                traits.append((np.linalg.norm(scores[span]), f"{each.name} {how}{value}"))
            continue
        element = int(np.abs(scores[span]).argmax())
        score = scores[span[element]]
        if abs(score) >= _NOTABLE:
            words = ("early", "late") if each.kind in DATED else ("low", "high")
            name = f"{each.name}[{element + 1}]" if each.kind is Kind.VECTOR else each.name
            very = "very " if abs(score) >= _EXTREME else ""
            traits.append((abs(score), f"{very}{words[int(score > 0)]} {name}"))
    traits.sort(key=lambda trait: -trait[0])
    return ", ".join(text for _, text in traits[:_MOST_TRAITS]) or "close to the overall mean"


def _plain(column: Input, values: np.ndarray) -> Any:
    found = [value if math.isfinite(value) else None for value in values.tolist()]
    return found if column.kind is Kind.VECTOR else found[0]


def _date(seconds: float, kind: Kind) -> str | float:
    try:
        if kind is Kind.DATE:
            return (_EPOCH + timedelta(days=round(seconds / _SECONDS_PER_DAY))).date().isoformat()
        return (_EPOCH + timedelta(seconds=round(seconds))).isoformat()
    except OverflowError:
        return seconds
