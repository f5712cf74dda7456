"""Whether the clusters are groups in the rows, or slices of one cloud.

k-means cuts any cloud into k pieces. So its error is compared with the error on two clouds that
have no groups but the same covariance, one Gaussian and one uniform. The *gap* is the logarithm of
the lower of their errors over ours.

Only the widest directions are compared. The centres span no more than those, and all the others
would add the same error to both sides and hide the difference.
"""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from scalclust.engine.algorithm import Problem
from scalclust.engine.geometry import reciprocal
from scalclust.engine.summaries import Summaries
from scalclust.models.grain import grain_variances
from scalclust.models.kmeans.lloyd import Lloyd

_WEAK_GAP, _CLEAR_GAP = 0.1, 0.25
# By chance, a cloud with no groups has a gap of up to this over the root of its rows a cluster.
_CHANCE = 0.7
# Rows of a reference cloud. Fewer are drawn several times, as their error varies more.
_CLOUD_ROWS = 2000
_CLOUD_ROWS_A_CLUSTER = 40
_MOST_DRAWS = 8
# A model with more clusters than this is judged by one with this many.
_MOST_CLUSTERS = 128
# Wider rows have their widest directions found from a sketch, of this many more directions.
_EXACT_FEATURES = 256
_SPARE_DIRECTIONS = 16
_SKETCH_ROUNDS = 5
_NO_ERROR = 1e-9  # of the whole variance


class Verdict(StrEnum):
    CLEAR = "clear"
    WEAK = "weak"
    NONE = "none"


_FINDINGS = {
    Verdict.CLEAR: "The clusters are clear groups.",
    Verdict.WEAK: "The clusters are weak groups, which run into one another.",
    Verdict.NONE: (
        "The clusters are slices of one cloud, not separate groups, but can still be useful."
    ),
}


@dataclass(frozen=True)
class Structure:
    verdict: Verdict
    explained: float  # the share of the variance that lies between the clusters
    gap: float

    @property
    def sentence(self) -> str:
        if not self.explained:
            return "The rows are not divided, so there are no groups to judge."
        share = f"They explain {self.explained:.0%} of the variance."
        return f"{_FINDINGS[self.verdict]} {share}"


def structure_of(problem: Problem, clusters: Summaries, rows: int, has_shapes: bool) -> Structure:
    """`has_shapes` is for clusters that need not be round in the problem's scale."""
    geometry = problem.geometry
    total = geometry.overall.error(geometry.scale)
    if len(clusters) < 2 or not total:
        return Structure(Verdict.NONE, 0.0, 0.0)
    explained = min(max(1 - clusters.error(geometry.scale) / total, 0), 1)
    gap = _gap(problem, clusters, rows, has_shapes)
    beyond_chance = gap - _CHANCE * math.sqrt(min(len(clusters), _MOST_CLUSTERS) / rows)
    if beyond_chance < _WEAK_GAP:
        return Structure(Verdict.NONE, explained, gap)
    return Structure(Verdict.CLEAR if beyond_chance >= _CLEAR_GAP else Verdict.WEAK, explained, gap)


def _gap(problem: Problem, clusters: Summaries, rows: int, has_shapes: bool) -> float:
    rng = np.random.default_rng(0)
    geometry, points = problem.geometry, problem.points.without_cross()
    grain = grain_variances(problem)
    scale = geometry.scale
    if has_shapes:  # in units of their own spread they are as round as a scale can make them
        within = clusters.scatter.sum(axis=0) / geometry.weight
        scale = np.where(scale > 0, reciprocal(np.sqrt(within + grain)), 0)
    k, error = len(clusters), clusters.error(scale)
    centres, weights = clusters.mean, clusters.weight
    if has_shapes or k > _MOST_CLUSTERS:
        lloyd = Lloyd(points.mean, points.weight, scale, points.error(scale))
        centres = lloyd.seed(_MOST_CLUSTERS, rng) if k > _MOST_CLUSTERS else clusters.mean
        found = lloyd.iterate(centres)
        k, error = len(centres), found.error
        centres, weights = found.centres, np.bincount(found.labels, points.weight, k)
    between = (geometry.overall.error(scale) - error) / geometry.weight
    variances, directions = _widest(points, scale, grain, k - 1, rng)
    if points.width > min(rows, _EXACT_FEATURES):
        # So many directions are about as wide that the centres can lie well outside these. All of
        # their spread would flatter them, and only the part inside would sell them short.
        offsets = (centres - geometry.overall.mean) * scale @ directions
        inside = weights @ np.square(offsets).sum(axis=1) / geometry.weight
        between = (between + inside) / 2
    least = _NO_ERROR * variances.sum()
    ours = max(variances.sum() - between, least)
    return math.log(max(_reference_error(variances, k, rows, rng), least) / ours) if least else 0.0


def _widest(
    points: Summaries, scale: np.ndarray, grain: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues of the covariance, and their directions as columns.

    Inside a summary, features count as unrelated.
    """
    shares = points.weight / points.weight.sum()
    offsets = (points.mean - shares @ points.mean) * scale
    offsets *= np.sqrt(shares)[:, None]
    inner = (shares @ points.variance + grain) * scale**2
    if points.width <= max(_EXACT_FEATURES, count + _SPARE_DIRECTIONS):
        basis = np.eye(points.width)
        covariance = offsets.T @ offsets + np.diag(inner)
    else:
        basis = rng.standard_normal((points.width, count + _SPARE_DIRECTIONS))
        for _ in range(_SKETCH_ROUNDS):
            basis, _ = np.linalg.qr(offsets.T @ (offsets @ basis) + inner[:, None] * basis)
        projected = offsets @ basis
        covariance = projected.T @ projected + basis.T @ (inner[:, None] * basis)
    variances, directions = np.linalg.eigh(covariance)
    return np.maximum(variances[-count:], 0), basis @ directions[:, -count:]


def _reference_error(variances: np.ndarray, k: int, rows: int, rng: np.random.Generator) -> float:
    """The mean squared error of k-means on the easier of the two clouds."""
    size = min(rows, max(_CLOUD_ROWS, _CLOUD_ROWS_A_CLUSTER * k))
    draws = min(max(_CLOUD_ROWS // size, 1), _MOST_DRAWS)
    shape = (size, len(variances))

    def error_on(cloud: np.ndarray) -> float:
        lloyd = Lloyd(cloud, np.ones(size), np.sqrt(variances) / cloud.std(axis=0))
        return lloyd.iterate(lloyd.seed(k, rng)).error / size

    uniform = np.mean([error_on(rng.random(shape)) for _ in range(draws)])
    gaussian = np.mean([error_on(rng.standard_normal(shape)) for _ in range(draws)])
    return float(min(uniform, gaussian))
