"""A further pass of EM: one step, in which each row has its own responsibilities.

Whatever the step adds to the rows' expected log density, it adds at least that to their likelihood.
So the gain is known without reading them again, also where --variance-floor bends the step.
"""

from functools import cached_property

from scalclust.engine.algorithm import Fit, Problem
from scalclust.engine.summaries import Summaries
from scalclust.models.em.fitting import ExpectationMaximisation
from scalclust.models.em.mixture import Mixture
from scalclust.models.em.statistics import Statistics
from scalclust.models.refiner import Refiner


class MixtureRefiner(Refiner):
    _algorithm: ExpectationMaximisation

    @cached_property
    def _mixture(self) -> Mixture:
        return Mixture.of(self._result.clusters, self._result.geometry, self._algorithm.floor)

    def _statistics(self, points: Summaries) -> Statistics:
        return Statistics(Problem(points, self._result.geometry), self._algorithm.full)

    def _add(self, rows: Summaries) -> None:
        if len(rows):
            likelihood, components, clusters = self._statistics(rows).shared_out(self._mixture)
            self._gathered = self._gathered.with_points(clusters, components, -likelihood)

    def _improved(self) -> Fit:
        clusters, cost = self._gathered.clusters, self._gathered.cost
        if clusters.weight.all():
            improved = Mixture.of(clusters, self._result.geometry, self._algorithm.floor)
            statistics = self._statistics(clusters)
            cost -= statistics.own_log_joint(improved) - statistics.own_log_joint(self._mixture)
        return Fit(clusters, cost / clusters.weight.sum())
