"""EM over summaries. A summary's rows share one responsibility, set by their mean log density."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scalclust.engine.algorithm import Effort, Fit, Problem
from scalclust.engine.geometry import reciprocal
from scalclust.engine.summaries import Summaries, pair_count
from scalclust.kernels import machine
from scalclust.kernels.mixture import em_step
from scalclust.kernels.search import nearest
from scalclust.models.kmeans import KMeans
from scalclust.models.metrics import separation
from scalclust.models.mixture import Mixture, mixture_features

# Starts are compared on a coarser summary.
_SEARCH_POINTS = 2000
_STARTS = {Effort.GLANCE: 1, Effort.SEARCH: 3, Effort.THOROUGH: 10}
_SWAP_ROUNDS = {Effort.SEARCH: 1, Effort.THOROUGH: 10}
# Statistics larger than this are made afresh in each step, a piece at a time.
_HELD_VALUES = 1 << 22


class ExpectationMaximisation:
    subclusters = 12_000
    ignores_units = True

    def __init__(self, full: bool, floor: float) -> None:
        self.full, self.floor = full, floor

    def search(self, problem: Problem, k: int, rng: np.random.Generator, effort: Effort) -> Fit:
        geometry = problem.geometry
        scale = geometry.scale if geometry.layout.cosine else reciprocal(geometry.spread)
        coarse = Problem(problem.points, replace(geometry, scale=scale))
        if effort is not Effort.GLANCE:
            coarse = coarse.condensed(max(_SEARCH_POINTS, 20 * k), scale, rng)

        def start(numbered: tuple[int, np.random.Generator]) -> Fit:
            number, own = numbered
            searches = number == 0 and effort is not Effort.GLANCE
            centres = KMeans().search(coarse, k, own, Effort.SEARCH if searches else Effort.GLANCE)
            steps = 3 if effort is Effort.GLANCE else 60
            return self.refine(coarse, self.start_at(coarse, centres.clusters.mean), steps, 1e-4)

        def ranked(fits: list[Fit]) -> list[Fit]:
            return sorted(fits, key=lambda fit: (-len(fit.clusters), fit.energy))

        fits = ranked(machine.parallel(start, list(enumerate(rng.spawn(_STARTS[effort])))))
        if effort is Effort.GLANCE:
            return fits[0]
        for _ in range(_SWAP_ROUNDS[effort] if len(fits[0].clusters) > 2 else 0):
            swapped = [_swapped(fits[0].clusters, rng) for _ in range(2)]
            fits = ranked(
                fits + machine.parallel(lambda s: self.refine(coarse, s, 40, 1e-4), swapped)
            )
        # A coarse summary can misjudge a close call, so the leaders are compared on the fine one.
        gaps = np.diff([fit.energy for fit in fits], prepend=-np.inf)
        leaders = [fit for fit, gap in zip(fits, gaps, strict=True) if gap > 1e-3][
            : int(effort) * 2 - 1
        ]
        return ranked(
            machine.parallel(lambda fit: self.refine(problem, fit.clusters, 20, 1e-4), leaders)
        )[0]

    def polish(self, problem: Problem, clusters: Summaries, rng: np.random.Generator) -> Fit:
        return self.refine(problem, clusters, 300, 1e-6)

    def start_at(self, problem: Problem, centres: np.ndarray) -> Summaries:
        points = problem.points if self.full else problem.points.without_cross()
        labels = nearest(points.mean, centres, problem.geometry.scale).labels
        clusters = points.combine(labels, len(centres))
        if not clusters.weight.all():
            reseeded = KMeans().refine(problem, KMeans().start_at(problem, centres), 10, 0).clusters
            labels = nearest(points.mean, reseeded.mean, problem.geometry.scale).labels
            clusters = points.combine(labels, len(reseeded))
        return clusters.occupied()

    def refine(self, problem: Problem, clusters: Summaries, steps: int, tolerance: float) -> Fit:
        statistics = _Statistics(problem, self.full)
        energy, improved = statistics.step(Mixture.of(clusters, problem.geometry, self.floor))
        for _ in range(steps):
            before, clusters = energy, improved
            energy, improved = statistics.step(Mixture.of(clusters, problem.geometry, self.floor))
            if abs(before - energy) <= tolerance:
                break
        return Fit(clusters, energy)

    def energy(self, problem: Problem, clusters: Summaries) -> float:
        return self.refine(problem, clusters, 0, 0).energy

    def gain(self, before: float, after: float) -> float:
        return before - after  # nats a row

    def scores(self, problem: Problem, fit: Fit, rows: int) -> tuple[float, dict[str, float]]:
        mixture = Mixture.of(fit.clusters, problem.geometry, self.floor)
        parameters = mixture.parameters(len(problem.geometry.layout.categories))
        bic = 2 * rows * fit.energy + parameters * math.log(rows)
        return -bic, {
            "bic": bic,
            "log_likelihood": -fit.energy,
            **separation(problem, fit.clusters, rows),
        }


def _swapped(clusters: Summaries, rng: np.random.Generator) -> Summaries:
    """One component given up, and another split in two, to leave a local optimum."""
    removed, split = rng.choice(len(clusters), 2, replace=False)
    indexes = np.arange(len(clusters))
    indexes[removed] = split
    swapped = clusters[indexes]
    offset = np.sqrt(swapped.variance[split]) * rng.normal(0, 0.5, clusters.width)
    mean = swapped.mean.copy()
    mean[split] += offset
    mean[removed] -= offset
    return replace(swapped, mean=mean)


class _Statistics:
    """Each point's t = (1, E z, E z^2, E z_a z_b, level shares), for standardised numbers z."""

    def __init__(self, problem: Problem, full: bool) -> None:
        self.problem, self.full = problem, full
        geometry = problem.geometry
        self.numbers, self.levels = mixture_features(geometry)
        self.origin, self.spread = (
            geometry.overall.mean[0, self.numbers],
            geometry.spread[self.numbers],
        )
        width = len(self.numbers)
        self.a, self.b = np.tril_indices(width if full else 0, -1)
        self.bounds = np.cumsum([1, width, width, len(self.a)])
        size = _HELD_VALUES // (int(self.bounds[-1]) + len(self.levels))
        self.parts = machine.chunks(len(problem.points), size)
        self.held = list(self._pieces()) if len(self.parts) == 1 else None

    def _pieces(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for part in self.parts:
            points = self.problem.points[part]
            numeric = (points if self.full else points.without_cross()).features(self.numbers)
            z = (numeric.mean - self.origin) / self.spread
            products = z[:, self.a] * z[:, self.b]
            if numeric.cross is not None:
                products += (
                    numeric.cross
                    / points.weight[:, None]
                    / (self.spread[self.a] * self.spread[self.b])
                )
            squares = z**2 + numeric.variance / self.spread**2
            columns = [np.ones((len(z), 1)), z, squares, products, points.mean[:, self.levels]]
            yield np.ascontiguousarray(np.hstack(columns)), points.weight

    def step(self, mixture: Mixture) -> tuple[float, Summaries]:
        """The mixture's energy, and the clusters that its responsibilities give."""
        coefficients = self._coefficients(mixture)
        likelihood, sums = 0.0, np.zeros_like(coefficients)
        for statistics, weights in self.held or self._pieces():
            part_likelihood, part_sums = em_step(statistics, weights, coefficients)
            likelihood, sums = likelihood + part_likelihood, sums + part_sums
        return -likelihood / float(sums[:, 0].sum()), self._clusters(sums)

    def _coefficients(self, mixture: Mixture) -> np.ndarray:
        # With precision P: -(z - m)' P (z - m) / 2 = -m'Pm / 2 + (Pm)'z - z'Pz / 2.
        means, whiteners = (
            (mixture.means - self.origin) / self.spread,
            mixture.whiteners * self.spread,
        )
        if self.full:
            precision = whiteners.transpose(0, 2, 1) @ whiteners
            linear = np.einsum("kab,kb->ka", precision, means)
            squares, products = (
                np.diagonal(precision, axis1=1, axis2=2),
                precision[:, self.a, self.b],
            )
        else:
            squares, products = whiteners**2, np.empty((len(means), 0))
            linear = squares * means
        constant = mixture.constants - (linear * means).sum(axis=1) / 2
        columns = [constant[:, None], linear, -squares / 2, -products, mixture.log_shares]
        return np.ascontiguousarray(np.hstack(columns))

    def _clusters(self, sums: np.ndarray) -> Summaries:
        geometry = self.problem.geometry
        sums = sums[sums[:, 0] > 1e-12 * geometry.weight]
        weight = sums[:, :1]
        _, z, squares, products, shares = np.split(sums / weight, self.bounds, axis=1)
        mean = np.repeat(geometry.overall.mean, len(sums), axis=0)
        scatter = np.zeros_like(mean)
        mean[:, self.numbers] = self.origin + z * self.spread
        scatter[:, self.numbers] = weight * np.maximum(squares - z**2, 0) * self.spread**2
        mean[:, self.levels], scatter[:, self.levels] = (
            shares,
            weight * shares * np.maximum(1 - shares, 0),
        )
        cross = None
        if self.full:
            cross = np.zeros((len(sums), pair_count(mean.shape[1])))
            a, b = self.numbers[self.a], self.numbers[self.b]
            units = weight * self.spread[self.a] * self.spread[self.b]
            cross[:, a * (a - 1) // 2 + b] = (products - z[:, self.a] * z[:, self.b]) * units
        return Summaries(weight[:, 0].copy(), mean, scatter, cross)
