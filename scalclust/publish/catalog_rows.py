"""A model as rows of the catalog, without the name that each of them begins with."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scalclust.engine.summaries import Summaries
from scalclust.features.layout import DATED, Input, Layout
from scalclust.models.profiles import own_units, unit_size
from scalclust.models.result import Result
from scalclust.publish.catalog_table import Row
from scalclust.table import Kind


def cluster_rows(about: dict[str, Any]) -> list[Row]:
    """`about` is the model's overview."""
    facts = ("id", "size", "share", "description")
    return [tuple(cluster[fact] for fact in facts) for cluster in about["clusters"]]


def centre_rows(about: dict[str, Any], result: Result) -> list[Row]:
    """Each ends with its number within its cluster."""
    rows: list[Row] = []
    for index, cluster in enumerate(about["clusters"]):
        features = [
            (column.name, *row)
            for column in result.geometry.layout.inputs
            for row in _feature_rows(result, index, column, cluster["center"][column.name])
        ]
        rows += [(cluster["id"], *row, number) for number, row in enumerate(features, start=1)]
    return rows


def _feature_rows(result: Result, index: int, column: Input, centre: Any) -> Iterator[Row]:
    """For each feature: kind, element, value, then mean and spread in the cluster and overall."""
    layout = result.geometry.layout
    in_cluster = _mean_and_spread(layout, column, result.clusters[index : index + 1])
    overall = _mean_and_spread(layout, column, result.geometry.overall)
    for place, feature in enumerate(layout.spans[column.name]):
        figures = (*in_cluster[place], *overall[place])
        if column.categorical:
            yield "category", None, layout.features[feature].part, *figures
        elif column.kind in DATED:
            yield "date", None, None if centre is None else str(centre), *figures
        else:
            element = place + 1 if column.kind is Kind.VECTOR else None
            yield "number", element, None, *figures


def _mean_and_spread(layout: Layout, column: Input, summary: Summaries) -> list[list[float]]:
    """Of each of the column's features, in its own units. A date's are in days since 1970."""
    span = layout.spans[column.name]
    mean = summary.mean[0, span]
    spread = np.sqrt(summary.variance[0, span])
    figures = np.column_stack([mean, spread])
    if not column.categorical:
        unit = unit_size(column, mean)
        figures[:, 0] = mean * unit if column.kind in DATED else own_units(column, mean)
        figures[:, 1] = spread * unit
        figures[~layout.seen[span]] = np.nan
    return list(figures.tolist())
