"""Profiles worked out from the summary, for columns that no pass has counted."""

import numpy as np

from scalclust.engine.geometry import Geometry
from scalclust.engine.summaries import Summaries
from scalclust.features.layout import Input
from scalclust.labels.profiling.edges import Extent, edges_for
from scalclust.models.counted import (
    QUANTILES,
    ColumnProfile,
    Counted,
    Distribution,
    Frequencies,
    Reading,
    Spacing,
)
from scalclust.models.profiles import standard_scores
from scalclust.table import Kind
from scalclust.web.placement import Placement, weighted_quantiles
from scalclust.web.profiles import feature_name
from scalclust.web.stand_ins import StandIns

_FEATURES_A_CLUSTER = 8
_READINGS = {
    Kind.DATE: Reading.DATE,
    Kind.TIMESTAMP: Reading.TIMESTAMP,
    Kind.INTERVAL: Reading.INTERVAL,
}
_EXTENT_QUANTILES = (0, 0.01, 0.25, 0.5, 0.75, 0.99, 1)
_SMALL_QUANTILE = 0.05


def telling_features(geometry: Geometry, clusters: Summaries) -> list[int]:
    """Those in which some cluster lies furthest from the mean.

    A column's first feature stands for them all, unless the column is a vector.
    """
    scores = standard_scores(geometry, clusters)
    strengths = np.full(scores.shape, -1.0)
    for column in geometry.layout.inputs:
        span = geometry.layout.spans[column.name]
        if column.width > 1:
            strengths[:, span] = np.abs(scores[:, span])
        else:
            strengths[:, span[0]] = np.linalg.norm(scores[:, span], axis=1)
    strongest = np.argsort(-strengths, axis=1, kind="stable")[:, :_FEATURES_A_CLUSTER]
    return [int(each) for each in np.unique(strongest) if strengths[0, each] >= 0]


def estimated_profiles(
    geometry: Geometry, placement: Placement, rows: StandIns, features: list[int], shown: np.ndarray
) -> Counted:
    """Of the `telling_features`. `shown` marks the clusters that count."""
    layout = geometry.layout
    columns = {each.name: each for each in layout.inputs}
    totals = np.bincount(placement.labels, placement.counts, len(shown)) * shown
    found: list[ColumnProfile | None] = []
    for feature in features:
        column = columns[layout.features[feature].column]
        if column.categorical:
            found.append(_category(geometry, column, placement, shown))
        elif column.name in geometry.yes_no:
            found.append(_flag(column, feature, placement, shown))
        else:
            name = feature_name(column, layout.features[feature])
            found.append(_number(name, column, rows.values[feature], rows, shown))
    return Counted(totals.round(), profile=[each for each in found if each])


def _rows_with(feature: int, placement: Placement, shown: np.ndarray) -> np.ndarray:
    """In each cluster, for a feature that is 0 or 1."""
    rows = placement.counts * placement.points.mean[:, feature]
    found: np.ndarray = np.bincount(placement.labels, rows, len(shown)).round() * shown
    return found


def _category(
    geometry: Geometry, column: Input, placement: Placement, shown: np.ndarray
) -> ColumnProfile:
    layout = geometry.layout
    span = layout.spans[column.name]
    counts = {layout.features[each].part: _rows_with(each, placement, shown) for each in span}
    nulls = counts.pop(None, np.zeros(len(shown)))
    by_value = np.reshape(list(counts.values()), (-1, len(shown))).T
    frequencies = Frequencies(list(map(str, counts)), by_value)
    return ColumnProfile(column.name, Reading.CATEGORY, True, False, nulls, None, frequencies)


def _flag(column: Input, feature: int, placement: Placement, shown: np.ndarray) -> ColumnProfile:
    k = len(shown)
    totals = np.bincount(placement.labels, placement.counts, k).round() * shown
    yes = _rows_with(feature, placement, shown)
    unknown = np.full((k, len(QUANTILES)), np.nan)
    counts = np.column_stack([totals - yes, yes])
    means = yes / totals.clip(1)
    distribution = Distribution(means, unknown, unknown[0], np.arange(3.0), counts, Spacing.UNIT)
    reading = Reading.BOOLEAN if column.kind is Kind.BOOLEAN else Reading.FLAG
    return ColumnProfile(column.name, reading, True, False, np.zeros(k), distribution)


def _number(
    name: str, column: Input, values: np.ndarray, rows: StandIns, shown: np.ndarray
) -> ColumnProfile | None:
    k = len(shown)
    is_known = np.isfinite(values)
    nulls = np.bincount(rows.labels, rows.counts * ~is_known, k).round() * shown
    kept = is_known & shown[rows.labels]
    if not kept.any():
        return None
    values, counts, labels = values[kept], rows.counts[kept], rows.labels[kept]
    reading = _READINGS.get(column.kind, Reading.NUMBER)
    if column.preparation.cycle:
        reading = Reading.NUMBER
    edges, spacing = edges_for(_extent(values, counts), reading)
    bins = np.zeros((k, len(edges) - 1))
    places = np.searchsorted(edges[1:-1], values, "right")
    np.add.at(bins, (labels, places), counts)
    means, quantiles = np.full(k, np.nan), np.full((k, len(QUANTILES)), np.nan)
    for label in np.unique(labels):
        is_own = labels == label
        means[label] = values[is_own].mean()
        quantiles[label] = weighted_quantiles(values[is_own], counts[is_own], QUANTILES)
    overall = weighted_quantiles(values, counts, QUANTILES)
    distribution = Distribution(means, quantiles, overall, edges, bins.round(), spacing)
    return ColumnProfile(name, reading, True, False, nulls, distribution)


def _extent(values: np.ndarray, counts: np.ndarray) -> Extent:
    least, low, lower, median, upper, high, greatest = weighted_quantiles(
        values, counts, _EXTENT_QUANTILES
    ).tolist()
    sizes = np.abs(values[values != 0])
    small = float(np.quantile(sizes, _SMALL_QUANTILE)) if sizes.size else np.nan
    is_whole = bool((values == values.round()).all())
    return Extent(least, low, lower, median, upper, high, greatest, small, is_whole)
