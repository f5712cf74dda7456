"""A run as the JSON object that commands print."""

import math
from typing import Any

import numpy as np

from scalclust.models.profiles import description, profile, spreads, unit_size
from scalclust.models.result import Result
from scalclust.store.run import Run


def overview(run: Run) -> dict[str, Any]:
    tally, result = run.engine.tally, run.result
    layout = result.geometry.layout if result else run.engine.layout
    left_out = run.left_out | (result.dropped if result else {})
    found = {
        "status": run.status,
        "algorithm": run.options.algorithm,
        "k": len(result.ids) if result else 0,
        "columns": [each.name for each in layout.inputs],
        "rows_read": tally.rows_read,
        "rows_used": tally.rows_used,
        "share_read": run.share_read,
        "sse": None,
        "clusters": [],
        "overall": None,
        "scores": [],
        "left_out": [{"column": name, "reason": reason} for name, reason in left_out.items()],
        "nulls": dict(tally.nulls),
        "unreadable": dict(tally.unreadable),
        "warnings": list(run.warnings),
    }
    if result:
        geometry = result.geometry
        is_em = run.options.algorithm == "em"
        found["sse"] = (
            result.clusters.error(geometry.scale) if is_em else result.energy * geometry.weight
        )
        found["clusters"] = _clusters(run, result)
        found["overall"] = profile(geometry, geometry.overall, 0)
        found["scores"] = [finite(row) for row in result.scores]
        if is_em:
            found["log_likelihood"] = -result.energy
        if result.match:
            found["match"] = result.match
    return found


def finite(values: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN or infinity."""
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in values.items()
    }


def _clusters(run: Run, result: Result) -> list[dict[str, Any]]:
    geometry, clusters, layout = result.geometry, result.clusters, result.geometry.layout
    mixture = run.predictor().mixture
    sizes = clusters.weight.tolist() if layout.weight else _whole(clusters.weight)
    found = []
    for index, id_ in enumerate(result.ids):
        mean = clusters.mean[index]
        cluster = {
            "id": id_,
            "size": sizes[index],
            "share": float(clusters.weight[index] / geometry.weight),
            "description": description(geometry, clusters, index),
            **profile(geometry, clusters, index),
        }
        if result.standard_errors is not None:
            cluster["standard_error"] = spreads(geometry, mean, result.standard_errors[index])
        if mixture:
            own = mixture.covariances[index]
            covariance = np.zeros((layout.numbers, layout.numbers))
            covariance[np.ix_(mixture.numbers, mixture.numbers)] = (
                own if own.ndim == 2 else np.diag(own)
            )
            numeric = [each for each in layout.inputs if not each.categorical]
            units = np.concatenate(
                [[], *(unit_size(n, mean[layout.spans[n.name]]) for n in numeric)]
            )
            cluster["weight"] = float(mixture.weights[index])
            cluster["covariance"] = (covariance * np.outer(units, units)).tolist()
        found.append(cluster)
    return found


def _whole(sizes: np.ndarray) -> list[int]:
    """Rounded so that they still add up."""
    whole = np.floor(sizes).astype(int)
    whole[np.argsort(whole - sizes, kind="stable")[: round(sizes.sum()) - whole.sum()]] += 1
    return list(whole.tolist())
