"""Profiles for a page that others will read, with all that could show a single row withheld."""

from dataclasses import replace
from typing import Any

import numpy as np

from scalclust.models.counted import (
    QUANTILES,
    ColumnProfile,
    Distribution,
    Frequencies,
    Reading,
    Spacing,
)
from scalclust.models.result import Result
from scalclust.store.profile_overview import profile_overviews
from scalclust.web.privacy import are_enough

# The share of the rows that lies beyond each quantile.
_TAILS = np.minimum(QUANTILES, 1 - np.array(QUANTILES))


def shareable_profiles(result: Result) -> dict[str, Any] | None:
    """`clusters` by id, and `overall`, each as `profile` is in JSON. None if there is none to show.

    A tiny cluster is missing, also from `overall`. A rare value counts as `other`. A mean or
    quantile that rests on few rows is None. So is the outer edge of a histogram's first or last
    bin, which takes in any thin tail, unless that bin is one whole number that many rows have.
    """
    counted = result.counted
    if counted is None or counted.profile is None or not are_enough(counted.rows).any():
        return None
    shown = np.flatnonzero(are_enough(counted.rows))
    counted = counted.of_clusters(shown)
    columns = [_shareable(column) for column in counted.profile or []]
    *clusters, overall = profile_overviews(replace(counted, profile=columns))
    ids = [result.ids[index] for index in shown]
    return {"clusters": dict(zip(ids, clusters, strict=True)), "overall": overall}


def _shareable(column: ColumnProfile) -> ColumnProfile:
    if column.frequencies:
        return replace(column, frequencies=_without_rare_values(column.frequencies))
    assert column.distribution
    distribution = _without_few_values(column.distribution)
    if column.reading not in (Reading.FLAG, Reading.BOOLEAN):
        distribution = _without_extremes(_with_rough_quantiles(distribution))
    return replace(column, distribution=distribution)


def _without_rare_values(frequencies: Frequencies) -> Frequencies:
    common = np.flatnonzero(are_enough(frequencies.counts.sum(axis=0)))
    values = [frequencies.values[index] for index in common]
    return Frequencies(values, frequencies.counts[:, common])


def _without_few_values(distribution: Distribution) -> Distribution:
    """A cluster with few values counts for nothing, or the overall figures would give them away."""
    is_open = are_enough(distribution.counts.sum(axis=1))
    counts = distribution.counts * is_open[:, None]
    rows = counts.sum(axis=1)
    return replace(
        distribution,
        counts=counts,
        means=np.where(is_open, distribution.means, np.nan),
        quantiles=_supported(distribution.quantiles, rows[:, None]),
        overall_quantiles=_supported(distribution.overall_quantiles, rows.sum()),
    )


def _supported(quantiles: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.where(are_enough(rows * _TAILS), quantiles, np.nan)


def _with_rough_quantiles(distribution: Distribution) -> Distribution:
    """A quantile is some row's value, so it keeps only about one digit more than the edges."""
    edges = distribution.edges
    if len(edges) < 2:
        return distribution

    def rough(values: np.ndarray) -> np.ndarray:
        bins = np.searchsorted(edges, values, "right").clip(1, len(edges) - 1)
        half_widths = edges[bins] / 2 - edges[bins - 1] / 2
        if len(edges) > 3:  # a tail's bin can be of any width
            inner = bins.clip(2, len(edges) - 2)
            half_widths = np.minimum(half_widths, edges[inner] / 2 - edges[inner - 1] / 2)
        places = -np.floor(np.log10((half_widths / 5).clip(np.finfo(float).tiny))).astype(int)
        pairs = zip(values.ravel().tolist(), places.ravel().tolist(), strict=True)
        return np.reshape([round(value, digits) for value, digits in pairs], values.shape)

    quantiles, overall = rough(distribution.quantiles), rough(distribution.overall_quantiles)
    return replace(distribution, quantiles=quantiles, overall_quantiles=overall)


def _without_extremes(distribution: Distribution) -> Distribution:
    counts, edges = distribution.counts, distribution.edges
    totals = counts.sum(axis=0)
    if not totals.any():
        return replace(distribution, edges=np.zeros(1), counts=counts[:, :0])
    first = int(are_enough(totals.cumsum()).argmax())
    last = len(totals) - 1 - int(are_enough(totals[::-1].cumsum()).argmax())
    starts = [0, *range(first + 1, last + 1)]
    merged = np.add.reduceat(counts, starts, axis=1)
    kept = edges[[*starts, -1]]
    is_one_number = (distribution.spacing is Spacing.UNIT) & (kept[1:] == kept[:-1] + 1)
    for end in (0, -1):
        if not is_one_number[end]:
            kept[end] = np.nan
    return replace(distribution, edges=kept, counts=merged)
