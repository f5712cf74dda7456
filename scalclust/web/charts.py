"""A glimpse of the scan, or the final model, as the monitor's charts need it."""

from typing import Any

import numpy as np

from scalclust.engine.geometry import Geometry
from scalclust.engine.glimpse import Glimpse
from scalclust.engine.summaries import Summaries
from scalclust.models.predictor import Predictor
from scalclust.models.result import Result
from scalclust.models.useless_columns import without_useless_columns
from scalclust.web.history import convergence
from scalclust.web.privacy import row_counts
from scalclust.web.profiles import profiles

_BINS = 20
_SMALLEST_SHOWN = 1e-6  # of a histogram's largest value


def scan_charts(glimpse: Glimpse, index: int) -> dict[str, Any]:
    """Of the buffer, and of the index-th model that follows the scan."""
    latest = glimpse.history[-1]
    ks = latest["k"]
    start = ks[:index].count(ks[index])
    return {
        "fill": latest["fill"],
        "ks": ks,
        "model": index,
        "convergence": convergence(glimpse.history, ks[index], start),
        "buffer": _buffer_use(glimpse),
        **_followed_model(glimpse, index, latest["rows"]),
    }


def _followed_model(glimpse: Glimpse, index: int, rows: int) -> dict[str, Any]:
    """Its clusters are numbered by size, as the final ones will be."""
    geometry, kept, _ = without_useless_columns(glimpse.geometry)
    clusters = glimpse.models[index].without_cross().select(kept)
    clusters = clusters[np.argsort(-clusters.weight, kind="stable")]
    ids = list(range(len(clusters)))
    return _model(geometry, clusters, ids, row_counts(clusters, geometry, rows))


def final_model(predictor: Predictor, counts: np.ndarray) -> dict[str, Any]:
    """`counts` are each cluster's rows."""
    return _model(predictor.geometry, predictor.clusters, predictor.ids.tolist(), counts)


def outcome(result: Result) -> dict[str, Any]:
    """How k was chosen, and the verdict, which a run that was stopped does not have."""
    return {
        "k": len(result.ids),
        "tried": [each["k"] for each in result.scores],
        "other_k": result.other_ks,
        "verdict": result.structure and result.structure.sentence,
    }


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


def _buffer_use(glimpse: Glimpse) -> dict[str, Any]:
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
    least = max(values[values > 0].min(), values.max() * _SMALLEST_SHOWN)
    logarithms = np.log10(np.maximum(values, least))
    counts, edges = np.histogram(logarithms, _BINS)
    return {"edges": edges.tolist(), "counts": counts.tolist(), "median": float(np.median(values))}
