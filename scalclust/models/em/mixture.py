"""A mixture's parameters, worked out from the summaries of its clusters.

A component is a Gaussian over the numbers times a multinomial for each category. A yes/no column
is a category too, since a Gaussian could sit on one of its values with an endless density. The
covariance is kept as a whitener W with W'W = the inverse covariance, so that a row's Mahalanobis
distance is just the length of W (x - mean).

A column's log density is multiplied by the square of its importance, as its squared differences are
under k-means.
"""

import math
from dataclasses import dataclass

import numpy as np

from scalclust.engine.geometry import LEAST_SPREAD, Geometry
from scalclust.engine.summaries import Summaries
from scalclust.kernels.mixture import mahalanobis

# Added to each category value's count in a cluster, so that no value is impossible there.
_PSEUDO_COUNT = 1e-2
# Rounding can move an eigenvalue by about this share of the matrix's trace.
_ROUNDING = 1e-12
_NEARLY_ONE = 1 - 1e-15


@dataclass(frozen=True, eq=False)
class Mixture:
    """log(weight * density) = constant - |whitener (x - mean)|^2 / 2 + log_shares of x's levels."""

    numbers: np.ndarray  # indexes of the numeric features that vary
    levels: np.ndarray  # indexes of the category features, and then of the yes/no columns
    weights: np.ndarray
    means: np.ndarray  # [k, numbers], in own units like the rest
    covariances: np.ndarray  # [k, numbers] or [k, numbers, numbers], with the floor
    whiteners: np.ndarray  # the same shape: inverse spreads, or inverse lower Cholesky factors
    constants: np.ndarray
    log_shares: np.ndarray  # [k, levels]; for a yes/no column, the log of the odds

    @classmethod
    def of(cls, clusters: Summaries, geometry: Geometry, floor: float) -> "Mixture":
        """`floor` times a number's overall variance is added to its variance in each component."""
        numbers, levels = mixture_features(geometry)
        spread = geometry.spread[numbers]
        numeric = clusters.select(numbers)
        layout = geometry.layout
        least = layout.least_deviations[numbers]
        if clusters.full:
            covariances, whiteners = _full_covariances(numeric, spread, floor, least)
            diagonal = np.diagonal(whiteners, axis1=1, axis2=2)
        else:
            covariances = np.maximum(numeric.variance + floor * spread**2, least**2)
            diagonal = 1 / np.sqrt(covariances)
            whiteners = diagonal * layout.importance[numbers]
        weights = clusters.weight / clusters.weight.sum()
        powers = layout.importance**2
        peaks = (np.log(diagonal) - math.log(math.tau) / 2) * powers[numbers]
        shares = _smoothed_shares(clusters, geometry)
        yes_no = yes_no_features(geometry)
        log_noes = np.zeros_like(shares)
        log_noes[:, yes_no] = np.log1p(-shares[:, yes_no]) * powers[yes_no]
        constants = np.log(weights) + peaks.sum(axis=1) + log_noes.sum(axis=1)
        log_shares = np.log(shares[:, levels]) * powers[levels] - log_noes[:, levels]
        return cls(
            numbers, levels, weights, numeric.mean, covariances, whiteners, constants, log_shares
        )

    @property
    def is_full(self) -> bool:
        return self.whiteners.ndim == 3

    def log_joint(self, rows: np.ndarray) -> np.ndarray:
        """log(weight * density), [row, component]."""
        numbers = rows if len(self.numbers) == rows.shape[1] else rows[:, self.numbers]
        found: np.ndarray = self.constants - mahalanobis(numbers, self.means, self.whiteners) / 2
        if self.levels.size:
            found += rows[:, self.levels].clip(0, 1) @ self.log_shares.T
        return found

    def parameter_count(self, categories: int) -> int:
        """The free ones, for BIC. Weights add up to 1, and so do the shares of each category."""
        width = len(self.numbers)
        spreads = width * (width + 1) // 2 if self.is_full else width
        shares = len(self.levels) - categories
        of_component = 1 + width + spreads + shares
        return len(self.weights) * of_component - 1


def mixture_features(geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """Indexes of the numbers that vary, and of the levels. A constant has no density."""
    count = geometry.layout.number_count
    yes_no = yes_no_features(geometry)
    numbers = np.setdiff1d(np.flatnonzero(geometry.spread[:count] > LEAST_SPREAD), yes_no)
    return numbers, np.concatenate([np.arange(count, len(geometry.spread)), yes_no])


def yes_no_features(geometry: Geometry) -> np.ndarray:
    return np.array([geometry.layout.spans[name][0] for name in geometry.yes_no], np.intp)


def _full_covariances(
    numeric: Summaries, spread: np.ndarray, floor: float, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """And their whiteners. They are factored in standard units, where they are well conditioned."""
    units = np.outer(spread, spread)
    standard = numeric.scatter_matrices() / numeric.weight[:, None, None] / units
    standard = _positive_definite(standard, floor)
    shortfalls = np.maximum((least / spread) ** 2 - np.diagonal(standard, axis1=1, axis2=2), 0)
    standard += shortfalls[:, :, None] * np.eye(len(spread))
    whiteners = np.tril(np.linalg.inv(np.linalg.cholesky(standard)))
    return standard * units, whiteners / spread


def _positive_definite(matrices: np.ndarray, floor: float) -> np.ndarray:
    """Add the floor, and more where rounding around far outliers could exceed it."""
    rounding = _ROUNDING * np.trace(matrices, axis1=1, axis2=2)
    if matrices.size:
        least_eigenvalues = np.linalg.eigvalsh(matrices)[:, 0]
        rounding += np.maximum(-least_eigenvalues, 0)
    return matrices + (floor + rounding)[:, None, None] * np.eye(matrices.shape[1])


def _smoothed_shares(clusters: Summaries, geometry: Geometry) -> np.ndarray:
    """[cluster, feature]. Only the entries of levels mean anything."""
    added = (_PSEUDO_COUNT / clusters.weight)[:, None]
    shares: np.ndarray = np.maximum(clusters.mean, 0) + added
    yes_no = yes_no_features(geometry)
    yeses = (clusters.mean[:, yes_no].clip(0, 1) + added) / (1 + 2 * added)
    shares[:, yes_no] = np.minimum(yeses, _NEARLY_ONE)
    for name in geometry.layout.categories:
        levels = geometry.layout.spans[name]
        shares[:, levels] /= shares[:, levels].sum(axis=1, keepdims=True)
    return shares
