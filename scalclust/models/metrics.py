"""How well separated clusters are, from summaries alone.

The textbook Davies-Bouldin index and silhouette average plain distances between rows, which a
summary cannot give. These use root-mean-square distances to centres, which it gives exactly.
"""

import math

import numpy as np

from scalclust.engine.algorithm import Problem
from scalclust.engine.summaries import Summaries
from scalclust.features.encoding import unit_rows
from scalclust.kernels.mixture import mahalanobis
from scalclust.kernels.search import nearest


def separation(problem: Problem, clusters: Summaries, rows: float) -> dict[str, float]:
    scale, k = problem.geometry.scale, len(clusters)
    within = clusters.error(scale)
    if not 1 < k < rows:
        return {
            "sse": within,
            "calinski_harabasz": 0.0,
            "davies_bouldin": math.nan,
            "silhouette": 0.0,
        }
    between = problem.geometry.overall.error(scale) - within
    return {
        "sse": within,
        "calinski_harabasz": _calinski_harabasz(between, within, k, rows),
        "davies_bouldin": _davies_bouldin(clusters, scale),
        "silhouette": silhouette(problem, clusters),
    }


def least_separation(problem: Problem, clusters: Summaries, blur: np.ndarray) -> float:
    """Of the closest two clusters: the distance between them over their spread along that line.

    Two halves of a bell curve give 2.7, and of an even spread 3.5. `blur` is added to each
    feature's variance.
    """
    points, scale, k = problem.points.without_cross(), problem.geometry.scale, len(clusters)
    labels = nearest(points.mean, clusters.mean, scale).labels
    centres = clusters.mean * scale
    variances = np.zeros((k, k))  # [cluster, the other that it is measured towards]
    for index in np.unique(labels):
        members = points[labels == index]
        shares = members.weight / members.weight.sum()
        lines = unit_rows(centres - centres[index])
        along = (members.mean - clusters.mean[index]) * scale @ lines.T
        inner = (shares @ members.variance + blur) * scale**2
        variances[index] = shares @ along**2 + lines**2 @ inner
    firsts, seconds = np.triu_indices(k, 1)
    pooled = (variances + variances.T)[firsts, seconds] / 2
    squared = squared_distances(clusters.mean, clusters.mean, scale)[firsts, seconds]
    return float(np.sqrt(squared / np.maximum(pooled, 1e-300)).min())


def squared_distances(a: np.ndarray, b: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """[row of a, row of b]."""
    return mahalanobis(a, b, np.broadcast_to(scale, b.shape))


def _calinski_harabasz(between: float, within: float, k: int, rows: float) -> float:
    """The error between clusters over that within them, each for a degree of freedom."""
    if not within:
        return math.inf
    return between / (k - 1) / (within / (rows - k))


def _davies_bouldin(clusters: Summaries, scale: np.ndarray) -> float:
    """The mean, over clusters, of the worst ratio of two radii to the distance between them."""
    radii = np.sqrt(clusters.squared_radii(scale))
    apart = np.sqrt(squared_distances(clusters.mean, clusters.mean, scale))
    apart[apart == 0] = np.inf  # a cluster is not compared with itself
    overlaps = (radii[:, None] + radii) / apart
    return float(overlaps.max(axis=1).mean())


def silhouette(problem: Problem, clusters: Summaries, blur: float = 0) -> float:
    """The simplified one: 1 - a / b, for distances a to the nearest centre and b to the next.

    `blur` is added to the square of each.
    """
    points, scale = problem.points, problem.geometry.scale
    gaps = np.empty(len(points))
    to_own = nearest(points.mean, clusters.mean, scale, gaps).distances
    to_own += points.squared_radii(scale) + blur
    to_next = np.maximum(to_own + gaps, 1e-300)
    return float(np.average(1 - np.sqrt(to_own / to_next), weights=points.weight))
