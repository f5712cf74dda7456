"""Profiles as the JSON objects that docs/profiles.md describes."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import itemgetter, or_
from typing import Any

import numpy as np

from scalclust.models.counted import QUANTILES, ColumnProfile, Counted, Distribution, Reading
from scalclust.models.profiles import date_text
from scalclust.table import Kind

Json = dict[str, Any]
_DATED = {Reading.DATE: Kind.DATE, Reading.TIMESTAMP: Kind.TIMESTAMP}
_NO_AND_YES = {Reading.FLAG: ["0", "1"], Reading.BOOLEAN: ["false", "true"]}


def profile_overviews(counted: Counted) -> list[Json]:
    """One for each cluster, and then one for all of them together."""
    rows = _with_total(counted.rows)
    found: list[Json] = [{"rows": int(count), "columns": {}} for count in rows]
    for column in counted.profile or []:
        for profile, about in zip(found, _column(column, rows), strict=True):
            profile["columns"][column.name] = about
    return found


def _with_total(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([counts, counts.sum(axis=0, keepdims=True)]).astype(np.int64)


def _column(column: ColumnProfile, rows: np.ndarray) -> list[Json]:
    nulls = _with_total(column.nulls)
    head = {"kind": column.reading.value, "fitted": column.is_fitted, "exact": column.is_exact}
    parts = [[head | {"nulls": int(count)} for count in nulls]]
    if column.distribution:
        parts.append(_numbers(column.distribution, column.reading))
        if column.reading in _NO_AND_YES:
            counts = _with_total(column.distribution.counts)
            parts.append(_shares(_NO_AND_YES[column.reading], counts, nulls, rows))
    if column.frequencies:
        counts = _with_total(column.frequencies.counts)
        parts.append(_shares(column.frequencies.values, counts, nulls, rows))
    return [reduce(or_, of_one) for of_one in zip(*parts, strict=True)]


def _numbers(distribution: Distribution, reading: Reading) -> list[Json]:
    def shown(value: float) -> Any:
        if not math.isfinite(value):
            return None
        return date_text(value, _DATED[reading]) if reading in _DATED else value

    means = [*distribution.means.tolist(), _overall_mean(distribution)]
    quantiles = np.vstack([distribution.quantiles, distribution.overall_quantiles]).tolist()
    histograms = _with_total(distribution.counts).tolist()
    edges = list(map(shown, distribution.edges.tolist())) if histograms[0] else []
    spacing, keys = distribution.spacing.value, list(map(str, QUANTILES))
    return [
        {
            "mean": shown(mean),
            "quantiles": dict(zip(keys, map(shown, values), strict=True)),
            "histogram": {"edges": list(edges), "counts": counts, "spacing": spacing},
        }
        for mean, values, counts in zip(means, quantiles, histograms, strict=True)
    ]


def _overall_mean(distribution: Distribution) -> float:
    rows = distribution.counts.sum(axis=1)
    if not rows.any():
        return math.nan
    return float(distribution.means[rows > 0] @ (rows[rows > 0] / rows.sum()))


def _shares(
    names: Sequence[str], counts: np.ndarray, nulls: np.ndarray, rows: np.ndarray
) -> list[Json]:
    """NULL is a value like any other, if any row has it."""
    values: list[str | None] = list(names)
    if nulls.any():
        values.append(None)
        counts = np.column_stack([counts, nulls])
    listed = counts.sum(axis=1)
    totals = np.maximum(rows, listed).clip(1)  # more than `rows` if some were deleted meanwhile
    shares = counts / totals[:, None]
    overall = shares[-1].tolist()
    found = []
    for index, own in enumerate(shares.tolist()):
        entries = [
            {"value": value, "rows": count, "share": share, "lift": share / base if base else None}
            for value, count, share, base in zip(
                values, counts[index].tolist(), own, overall, strict=True
            )
        ]
        entries.sort(key=itemgetter("rows"), reverse=True)
        unlisted = max(rows[index] - listed[index], 0)
        found.append({"shares": entries, "other": float(unlisted / totals[index])})
    return found
