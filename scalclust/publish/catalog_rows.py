"""A model as rows of the catalog, without the name that each of them begins with."""

from typing import Any

import numpy as np

from scalclust.engine.summaries import Summaries
from scalclust.features.layout import DATED, Input, Layout
from scalclust.features.units import own_spreads, own_values
from scalclust.models.profiles import unit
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
    layout = result.geometry.layout
    overall = _means_and_spreads(layout, result.geometry.overall)
    for index, cluster in enumerate(about["clusters"]):
        own = _means_and_spreads(layout, result.clusters[index : index + 1])
        features = []
        for column in layout.inputs:
            name = column.name
            heads = _heads(layout, column, cluster["center"][name])
            for head, ours, of_all in zip(heads, own[name], overall[name], strict=True):
                features.append((name, *head, *ours, *of_all))
        rows += [(cluster["id"], *row, number) for number, row in enumerate(features, start=1)]
    return rows


def _heads(layout: Layout, column: Input, centre: Any) -> list[Row]:
    """The kind, element and value of each of the column's rows."""
    if column.categorical:
        levels = layout.spans[column.name]
        return [("category", None, layout.features[level].part) for level in levels]
    if column.kind in DATED:
        return [("date", None, None if centre is None else str(centre))]
    if column.kind is Kind.VECTOR:
        return [("number", element + 1, None) for element in range(column.width)]
    return [("number", None, None)]


def _means_and_spreads(layout: Layout, summary: Summaries) -> dict[str, list[list[float]]]:
    """For each row of each column, in its own units. A date's are in days since 1970."""
    mean, spread = summary.mean[0], np.sqrt(summary.variance[0])
    of_features = np.column_stack([mean, spread])
    of_numbers = np.column_stack([own_values(layout, mean), own_spreads(layout, mean, spread)])
    of_numbers[layout.origins[~layout.seen]] = np.nan
    found = {name: of_features[layout.spans[name]].tolist() for name in layout.categories}
    for column in layout.numeric_inputs:
        found[column.name] = (of_numbers[layout.number_spans[column.name]] * unit(column)).tolist()
    return found
