"""Label a row by the component that most likely made it.

The score is that component's posterior probability. Components are compared by the logarithm of
weight times density, and the tolerance for ties is multiplied by 1 + the size of the best one.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from scalclust.engine.geometry import Geometry
from scalclust.engine.summaries import Summaries
from scalclust.expressions import BEST, Parameters, balanced
from scalclust.features import encoding
from scalclust.features.sql import FAR, FeatureSql, code_name, flushed
from scalclust.features.treatments import Clip
from scalclust.models.em.mixture import Mixture, yes_no_features
from scalclust.models.predictor import Assignment, Predictor, SqlRule
from scalclust.models.profiles import unit_sizes
from scalclust.table import Batch
from scalclust_ext.search import TIE_TOLERANCE

# Stands in for minus infinity, in a row too far from every component to tell them apart.
_LEAST_LOG_JOINT = -1e300
# A component this far behind the best adds nothing to a sum of doubles, and exp could underflow.
_NEGLIGIBLE_NATS = 50
_NEGLIGIBLE_WHITENER = 1e-30  # beside the largest of its feature
_ZERO_TO_ONE = Clip(0, 1)


class LikeliestComponent(Predictor):
    score_name = "probability"

    def __init__(
        self, geometry: Geometry, clusters: Summaries, ids: list[int], variance_floor: float
    ) -> None:
        super().__init__(geometry, clusters, ids)
        self._mixture = Mixture.of(clusters, geometry, variance_floor)

    def assign(self, rows: np.ndarray) -> Assignment:
        log_joint = np.maximum(self._mixture.log_joint(rows), _LEAST_LOG_JOINT)
        best = log_joint.max(axis=1, keepdims=True)
        ties_with_best = log_joint >= best - TIE_TOLERANCE * (1 + np.abs(best))
        densities = np.exp(log_joint - best)  # relative to the best, so that they cannot all be 0
        probabilities = densities / densities.sum(axis=1, keepdims=True)
        winners = ties_with_best.argmax(axis=1)
        return Assignment(winners, probabilities.max(axis=1), -best[:, 0], probabilities)

    def squared_distances(self, rows: np.ndarray, assignment: Assignment) -> np.ndarray:
        """From every centre, each by its probability, since the fit shared its rows likewise."""
        assert assignment.probabilities is not None
        # With p the probabilities: sum p |x - c|^2 = |x|^2 - 2 x . sum p c + sum p |c|^2.
        origin = self.geometry.overall.mean
        points = (rows - origin) * self.scale
        centres = (self.clusters.mean - origin) * self.scale
        pulls = 2 * assignment.probabilities @ centres
        squared = np.einsum("ij,ij->i", points, points - pulls)
        squared += assignment.probabilities @ np.square(centres).sum(axis=1)
        return np.maximum(squared, 0)

    def standings(self, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        probabilities = self.assign(row[None]).probabilities
        assert probabilities is not None
        return -self._mixture.log_joint(row[None])[0], probabilities[0]

    def feature_misfits(self, row: np.ndarray, cluster: int) -> np.ndarray:
        """With full covariance a number's part is its term of gap' W'W gap, and may be negative."""
        mixture, misfits = self._mixture, np.zeros(len(row))
        gap, whitener = row[mixture.numbers] - mixture.means[cluster], mixture.whiteners[cluster]
        pull = whitener.T @ (whitener @ gap) if mixture.is_full else whitener**2 * gap
        misfits[mixture.numbers] = gap * pull / 2
        misfits[mixture.levels] = -row[mixture.levels].clip(0, 1) * mixture.log_shares[cluster]
        yes_no = yes_no_features(self.geometry)
        log_odds = mixture.log_shares[cluster, len(mixture.levels) - len(yes_no) :]
        powers = self.layout.importance[yes_no] ** 2
        misfits[yes_no] += powers * np.logaddexp(0, log_odds / powers)
        return misfits

    def feature_offsets(self, cluster: int) -> np.ndarray:
        """A wider bell is lower. With full covariance, it is the width given the other numbers."""
        mixture, offsets = self._mixture, np.zeros(len(self.scale))
        whitener, importance = mixture.whiteners[cluster], self.layout.importance[mixture.numbers]
        heights = np.linalg.norm(whitener, axis=0) if mixture.is_full else whitener
        offsets[mixture.numbers] = -np.log(heights) * importance**2
        return offsets

    def probabilities(self, batches: Iterable[Batch]) -> np.ndarray:
        parts = [self._probabilities(batch) for batch in batches]
        return np.concatenate([np.empty((0, len(self.ids))), *parts])

    def _probabilities(self, batch: Batch) -> np.ndarray:
        values = encoding.prepare(self.layout, batch)
        complete = encoding.complete_rows(self.layout, values)
        probabilities = np.empty((len(batch), len(self.ids)))
        for part, rows in encoding.encode(self.layout, values):
            probabilities[part] = self.assign(rows).probabilities
        if complete is not None:
            probabilities[~complete] = np.nan
        return probabilities

    def figures(self, energy: float) -> dict[str, Any]:
        return {"sse": self.clusters.error(self.scale), "log_likelihood": -energy}

    def cluster_figures(self, index: int) -> dict[str, Any]:
        """Its weight, and its covariance over all numbers in their columns' own units."""
        layout, mixture = self.layout, self._mixture
        own = mixture.covariances[index]
        covariance = np.zeros((layout.number_count, layout.number_count))
        varying = np.ix_(mixture.numbers, mixture.numbers)
        covariance[varying] = own if mixture.is_full else np.diag(own)
        yes_no = yes_no_features(self.geometry)
        covariance[yes_no, yes_no] = self.clusters[index : index + 1].variance[0, yes_no]
        units = unit_sizes(layout, self.clusters.mean[index])
        return {
            "weight": float(mixture.weights[index]),
            "covariance": (covariance * np.outer(units, units)).tolist(),
        }

    def sql_rule(self, features: FeatureSql) -> SqlRule:
        """The cost is minus the logarithm of weight times density."""
        mixture, real = self._mixture, features.real
        most_scales, least_scales = self._scale_bounds()
        scales = most_scales[mixture.numbers]
        is_negligible = np.abs(mixture.whiteners) < _NEGLIGIBLE_WHITENER * scales
        whiteners = np.where(is_negligible, 0, mixture.whiteners)
        means = flushed(mixture.means, scales)
        stages, numbers = features.stages(most_scales, least_scales)
        tables = [self._category_costs(name) for name in self.layout.categories]
        yes_no = yes_no_features(self.geometry)
        log_odds = mixture.log_shares[:, len(mixture.levels) - len(yes_no) :]
        answers = _ZERO_TO_ONE.sql([numbers[index] for index in yes_no], features.scoring)

        def cost(cluster: Parameters) -> str:
            gaps = [
                f"({numbers[number]} - {cluster.value(means[:, i])})"
                for i, number in enumerate(mixture.numbers)
            ]
            terms = [cluster.value(-mixture.constants)]
            for i in range(len(gaps)):
                terms.append(f"power({_whitened(cluster, gaps, whiteners, i)}, 2) / 2")
            terms += [cluster.by_code(code_name(i), table) for i, table in enumerate(tables)]
            terms += [f"{sql} * {cluster.value(-log_odds[:, i])}" for i, sql in enumerate(answers)]
            # For a far row every cost is the same, as it is in `assign`.
            return f"CASE WHEN {FAR} = 1 THEN {real(0)} ELSE {balanced(terms)} END"

        tie_limit = f"{BEST} + {real(TIE_TOLERANCE)} * (1 + abs({BEST}))"
        score = f"1 / {features.scoring.total(len(self.ids), _relative_density)}"
        misfit = f"CASE WHEN {FAR} = 1 THEN {real(-_LEAST_LOG_JOINT)} ELSE {BEST} END"
        return SqlRule(stages, cost, tie_limit, score, misfit)

    def _scale_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """For each number, the most and the least that a component multiplies it by."""
        mixture = self._mixture
        sizes = mixture.whiteners
        if mixture.is_full:
            sizes = np.abs(sizes).max(axis=1, initial=0)
        most, least = np.zeros((2, self.layout.number_count))
        most[mixture.numbers] = sizes.max(axis=0)
        most[yes_no_features(self.geometry)] = 1
        least[mixture.numbers] = sizes.min(axis=0)
        return most, least

    def _category_costs(self, name: str) -> np.ndarray:
        """[code, cluster]: what each value of a category adds. A new value adds nothing."""
        levels = self.layout.spans[name] - self.layout.number_count
        costs = -self._mixture.log_shares.T[levels]
        return np.vstack([costs, np.zeros(len(self.ids))])


def _whitened(cluster: Parameters, gaps: list[str], whiteners: np.ndarray, index: int) -> str:
    """One element of W (x - mean). A full W is lower triangular."""
    if whiteners.ndim == 2:
        return f"{gaps[index]} * {cluster.value(whiteners[:, index])}"
    products = [f"{gaps[j]} * {cluster.value(whiteners[:, index, j])}" for j in range(index + 1)]
    return balanced(products)


def _relative_density(cost: str) -> str:
    return f"CASE WHEN {cost} - {BEST} < {_NEGLIGIBLE_NATS} THEN exp({BEST} - {cost}) ELSE 0 END"
