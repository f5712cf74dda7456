"""How well separated clusters are, from summaries alone."""

import math

import numpy as np

from scalclust.engine.algorithm import Problem
from scalclust.engine.summaries import Summaries
from scalclust.kernels.mixture import mahalanobis
from scalclust.kernels.search import nearest


def separation(problem: Problem, clusters: Summaries, rows: int) -> dict[str, float]:
    geometry, k = problem.geometry, len(clusters)
    within = clusters.error(geometry.scale)
    if not 1 < k < rows:
        return {
            "sse": within,
            "calinski_harabasz": 0.0,
            "davies_bouldin": math.nan,
            "silhouette": 0.0,
        }
    between = geometry.overall.error(geometry.scale) - within
    return {
        "sse": within,
        "calinski_harabasz": between / (k - 1) / (within / (rows - k)) if within else math.inf,
        "davies_bouldin": _davies_bouldin(clusters, geometry.scale),
        "silhouette": _silhouette(problem, clusters),
    }


def squared_distances(a: np.ndarray, b: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return mahalanobis(a, b, np.broadcast_to(scale, b.shape))


def _davies_bouldin(clusters: Summaries, scale: np.ndarray) -> float:
    """With root-mean-square radii, which summaries give exactly."""
    radii = np.sqrt((clusters.variance * scale**2).sum(axis=1))
    apart = np.sqrt(squared_distances(clusters.mean, clusters.mean, scale))
    apart[apart == 0] = np.inf
    return float(((radii[:, None] + radii) / apart).max(axis=1).mean())


def _silhouette(problem: Problem, clusters: Summaries) -> float:
    """1 - a / b, for root-mean-square distances a to the nearest centre and b to the next."""
    points, scale = problem.points, problem.geometry.scale
    gaps = np.empty(len(points))
    own = nearest(points.mean, clusters.mean, scale, gaps).distances
    own += (points.variance * scale**2).sum(axis=1)
    ratios = np.sqrt(own / np.maximum(own + gaps, 1e-300))
    return float(np.average(1 - ratios, weights=points.weight))
