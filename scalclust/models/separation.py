"""How much each column separates the clusters."""

import numpy as np

from scalclust.engine.geometry import Geometry
from scalclust.engine.summaries import Summaries
from scalclust.features.layout import Input

_DECIMALS = 12  # so that rounding does not order two columns that separate equally


def ranked_columns(geometry: Geometry, clusters: Summaries) -> list[tuple[Input, float]]:
    """Each with the share of its variance that lies between the clusters, the highest first."""
    layout = geometry.layout
    total = clusters.without_cross().total().scatter[0]
    between = total - clusters.scatter.sum(axis=0)
    spans = dict(layout.spans)
    for group in layout.wrapped:
        spans |= {column.name: group.features for column in group.columns}
    found = []
    for column in layout.inputs:
        span = spans[column.name]
        varies = geometry.spread[span].any() and total[span].any()
        share = between[span].sum() / total[span].sum() if varies else 0
        found.append((column, round(float(np.clip(share, 0, 1)), _DECIMALS)))
    return sorted(found, key=lambda each: -each[1])
