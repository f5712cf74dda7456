"""One step of EM, as two matrix products.

For standardised numbers z, give each point the vector t = (1, E z, E z^2, E z_a z_b, level shares),
where E averages over the point's rows. A component's mean log density over those rows is then
linear in t, so the E step is a product of t with one vector of coefficients a component. The M step
is the sum of t, weighted by responsibility, from which each cluster's summary is read off.
"""

from collections.abc import Iterator

import numpy as np

from scalclust.engine.algorithm import Problem
from scalclust.engine.summaries import Summaries, pair_count, pair_index
from scalclust.kernels import machine
from scalclust.kernels.mixture import em_step
from scalclust.models.em.mixture import Mixture, mixture_features

# Statistics larger than this are made afresh in each step, a piece at a time.
_HELD_VALUES = 1 << 22
# A component with less than this share of the weight has died, and is dropped.
_LEAST_SHARE = 1e-12


class Statistics:
    def __init__(self, problem: Problem, full: bool) -> None:
        self._problem = problem
        self._full = full
        geometry = problem.geometry
        self._numbers, self._levels = mixture_features(geometry)
        self._origin = geometry.overall.mean[0, self._numbers]
        self._spread = geometry.spread[self._numbers]
        width = len(self._numbers)
        # The pairs (a, b) of numbers whose products are kept: all with a > b, or none.
        self._a, self._b = np.tril_indices(width if full else 0, -1)
        # Where each part of t ends, but the last.
        self._bounds = np.cumsum([1, width, width, len(self._a)])
        length = int(self._bounds[-1]) + len(self._levels)
        self._parts = machine.chunks(len(problem.points), _HELD_VALUES // length)
        self._held = list(self._pieces()) if len(self._parts) == 1 else None

    def step(self, mixture: Mixture) -> tuple[float, Summaries]:
        """The mixture's energy, and the clusters that its responsibilities give."""
        likelihood, sums = self._sums(mixture)
        total_weight = float(sums[:, 0].sum())
        return -likelihood / total_weight, self._clusters(sums[self._living(sums)])

    def shared_out(self, mixture: Mixture) -> tuple[float, np.ndarray, Summaries]:
        """The log-likelihood, the components that get any of the weight, and what each gets."""
        likelihood, sums = self._sums(mixture)
        living = self._living(sums)
        return likelihood, living, self._clusters(sums[living])

    def own_log_joint(self, mixture: Mixture) -> float:
        """The sum of log(weight * density) over the rows, if point i is in component i."""
        sums = np.vstack([t * weights[:, None] for t, weights in self._held or self._pieces()])
        return float((sums * self._coefficients(mixture)).sum())

    def _living(self, sums: np.ndarray) -> np.ndarray:
        return np.flatnonzero(sums[:, 0] > _LEAST_SHARE * self._problem.geometry.weight)

    def _sums(self, mixture: Mixture) -> tuple[float, np.ndarray]:
        coefficients = self._coefficients(mixture)
        likelihood = 0.0
        sums = np.zeros_like(coefficients)
        for statistics, weights in self._held or self._pieces():
            piece_likelihood, piece_sums = em_step(statistics, weights, coefficients)
            likelihood += piece_likelihood
            sums += piece_sums
        return likelihood, sums

    def _pieces(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """t and the weights, of some of the points at a time."""
        a, b, spread = self._a, self._b, self._spread
        for part in self._parts:
            points = self._problem.points[part]
            if not self._full:
                points = points.without_cross()
            numeric = points.select(self._numbers)
            z = (numeric.mean - self._origin) / spread
            squares = z**2 + numeric.variance / spread**2
            products = z[:, a] * z[:, b]
            if numeric.cross is not None:
                covariances = numeric.cross / points.weight[:, None]
                products += covariances / (spread[a] * spread[b])
            ones = np.ones((len(z), 1))
            t = np.hstack([ones, z, squares, products, points.mean[:, self._levels]])
            yield np.ascontiguousarray(t), points.weight

    def _coefficients(self, mixture: Mixture) -> np.ndarray:
        """[component, entry of t]."""
        # With precision P: -(z - m)' P (z - m) / 2 = -m'Pm / 2 + (Pm)'z - z'Pz / 2.
        means = (mixture.means - self._origin) / self._spread
        whiteners = mixture.whiteners * self._spread
        if self._full:
            precision = whiteners.transpose(0, 2, 1) @ whiteners
            squares = np.diagonal(precision, axis1=1, axis2=2)
            products = precision[:, self._a, self._b]
            linear = np.einsum("kab,kb->ka", precision, means)
        else:
            squares = whiteners**2
            products = np.empty((len(means), 0))
            linear = squares * means
        constant = mixture.constants - (linear * means).sum(axis=1) / 2
        parts = [constant[:, None], linear, -squares / 2, -products, mixture.log_shares]
        return np.ascontiguousarray(np.hstack(parts))

    def _clusters(self, sums: np.ndarray) -> Summaries:
        """From each component's weighted sum of t, back in the features' own units."""
        geometry = self._problem.geometry
        a, b, spread = self._a, self._b, self._spread
        numbers, levels = self._numbers, self._levels
        weight = sums[:, :1]
        _, z, squares, products, shares = np.split(sums / weight, self._bounds, axis=1)
        # A constant number is in neither list, and keeps its overall mean and no scatter.
        mean = np.repeat(geometry.overall.mean, len(sums), axis=0)
        mean[:, numbers] = self._origin + z * spread
        mean[:, levels] = shares
        scatter = np.zeros_like(mean)
        scatter[:, numbers] = weight * np.maximum(squares - z**2, 0) * spread**2
        scatter[:, levels] = weight * shares * np.maximum(1 - shares, 0)
        cross = None
        if self._full:
            covariances = products - z[:, a] * z[:, b]
            units = weight * spread[a] * spread[b]
            cross = np.zeros((len(sums), pair_count(mean.shape[1])))
            cross[:, pair_index(numbers[a], numbers[b])] = covariances * units
        return Summaries(weight[:, 0].copy(), mean, scatter, cross)
