"""A mixture's parameters: a Gaussian over the numbers times a multinomial for each category."""

import math
from dataclasses import dataclass

import numpy as np

from scalclust.engine.geometry import Geometry
from scalclust.engine.summaries import Summaries
from scalclust.kernels.mixture import mahalanobis

# Added to each category value's count in a cluster, so that no value is impossible there.
_PSEUDO_COUNT = 1e-2


@dataclass(frozen=True, eq=False)
class Mixture:
    """log(weight * density) = constant - |whitener (x - mean)|^2 / 2 + log_shares of x's levels."""

    numbers: np.ndarray  # indexes of the numeric features that vary
    levels: np.ndarray  # indexes of the category features
    weights: np.ndarray
    means: np.ndarray  # [k, numbers], in own units like the rest
    covariances: np.ndarray  # [k, numbers] or [k, numbers, numbers], with the floor
    whiteners: np.ndarray  # the same shape: inverse spreads, or inverse lower Cholesky factors
    constants: np.ndarray
    log_shares: np.ndarray  # [k, levels]

    @classmethod
    def of(cls, clusters: Summaries, geometry: Geometry, floor: float) -> "Mixture":
        numbers, levels = mixture_features(geometry)
        spread, numeric = geometry.spread[numbers], clusters.features(numbers)
        if clusters.full:
            # Factored in standard units, where the floor keeps the matrix well conditioned.
            units = np.outer(spread, spread)
            standard = numeric.scatter_matrices() / clusters.weight[:, None, None] / units
            standard = _positive_definite(standard, floor)
            whiteners = np.tril(np.linalg.inv(np.linalg.cholesky(standard))) / spread
            covariances, diagonal = standard * units, np.diagonal(whiteners, axis1=1, axis2=2)
        else:
            covariances = numeric.variance + floor * spread**2
            whiteners = diagonal = 1 / np.sqrt(covariances)
        weights = clusters.weight / clusters.weight.sum()
        constants = (
            np.log(weights) + np.log(diagonal).sum(axis=1) - len(numbers) * math.log(math.tau) / 2
        )
        shares = np.maximum(clusters.mean, 0) + (_PSEUDO_COUNT / clusters.weight)[:, None]
        for name in geometry.layout.categories:
            span = geometry.layout.spans[name]
            shares[:, span] /= shares[:, span].sum(axis=1, keepdims=True)
        log_shares = np.log(shares[:, levels])
        return cls(
            numbers, levels, weights, numeric.mean, covariances, whiteners, constants, log_shares
        )

    def log_joint(self, rows: np.ndarray) -> np.ndarray:
        """[row, component]."""
        numbers = rows if len(self.numbers) == rows.shape[1] else rows[:, self.numbers]
        found: np.ndarray = self.constants - mahalanobis(numbers, self.means, self.whiteners) / 2
        if self.levels.size:
            found += rows[:, self.levels] @ self.log_shares.T
        return found

    def parameters(self, categories: int) -> int:
        width = len(self.numbers)
        spreads = width * (width + 1) // 2 if self.whiteners.ndim == 3 else width
        return len(self.weights) * (1 + width + spreads + len(self.levels) - categories) - 1


def mixture_features(geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    count = geometry.layout.numbers
    return np.flatnonzero(geometry.spread[:count] > 1e-150), np.arange(count, len(geometry.spread))


def _positive_definite(matrices: np.ndarray, floor: float) -> np.ndarray:
    """Add the floor, and more where rounding around far outliers could exceed it."""
    rounding = 1e-12 * np.trace(matrices, axis1=1, axis2=2)
    if matrices.size:
        rounding += np.maximum(-np.linalg.eigvalsh(matrices)[:, 0], 0)
    return matrices + (floor + rounding)[:, None, None] * np.eye(matrices.shape[1])
