"""The engine after a fill, as the monitor's charts need it."""

from typing import Any

import numpy as np

from scalclust.engine.geometry import Geometry
from scalclust.engine.loop import Glimpse
from scalclust.engine.summaries import Summaries
from scalclust.models.result import Result, useless_columns, without_columns
from scalclust.web.privacy import row_counts
from scalclust.web.profiles import profiles

_BINS = 20


def followed_model(glimpse: Glimpse, index: int, rows: int) -> dict[str, Any]:
    """Its clusters are numbered by size, as the final ones will be."""
    geometry, kept = without_columns(glimpse.geometry, useless_columns(glimpse.geometry))
    clusters = glimpse.models[index].without_cross().features(kept)
    clusters = clusters[np.argsort(-clusters.weight, kind="stable")]
    ids = list(range(len(clusters)))
    return _model(geometry, clusters, ids, row_counts(clusters, geometry, rows))


def final_model(result: Result, counts: np.ndarray) -> dict[str, Any]:
    return _model(result.geometry, result.clusters, result.ids, counts)


def _model(
    geometry: Geometry, clusters: Summaries, ids: list[int], counts: np.ndarray
) -> dict[str, Any]:
    variances = _column_variances(geometry, clusters)
    return {
        "profiles": profiles(geometry, clusters, ids, counts),
        "bars": {
            "ids": ids,
            "weight": clusters.weight.tolist(),
            "minimum": variances.min(axis=1).tolist(),
            "mean": variances.mean(axis=1).tolist(),
            "maximum": variances.max(axis=1).tolist(),
        },
    }


def buffer_use(glimpse: Glimpse) -> dict[str, Any]:
    subclusters = glimpse.subclusters
    variances = _column_variances(glimpse.geometry, subclusters).mean(axis=1)
    return {
        "usage": glimpse.usage,
        "subclusters": len(subclusters),
        "sizes": _histogram(subclusters.weight),
        "variances": _histogram(variances),
    }


def _column_variances(geometry: Geometry, summaries: Summaries) -> np.ndarray:
    """[summary, column], scaled. A constant column is left out, or it would be every minimum."""
    scaled = summaries.variance * geometry.scale**2
    spans = [span for span in geometry.layout.spans.values() if geometry.spread[span].any()]
    if not spans:
        return np.zeros((len(summaries), 1))
    return np.column_stack([scaled[:, span].sum(axis=1) for span in spans])


def _histogram(values: np.ndarray) -> dict[str, Any]:
    """On a log scale, whose first bin also takes zeros and all that is next to nothing."""
    if not values.any():
        return {"edges": [], "counts": [], "median": 0.0}
    least = max(values[values > 0].min(), values.max() * 1e-6)
    counts, edges = np.histogram(np.log10(np.maximum(values, least)), _BINS)
    return {"edges": edges.tolist(), "counts": counts.tolist(), "median": float(np.median(values))}
