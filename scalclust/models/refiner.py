"""One further pass of --passes: rows go in, and a model that fits them better comes out.

The scale, the imputed values and the limit for outliers stay as the first scan left them. So every
pass lowers the same error, and a model that does not lower it is not taken.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scalclust import limits
from scalclust.engine.algorithm import Algorithm, Fit
from scalclust.engine.summaries import Summaries
from scalclust.errors import DataError
from scalclust.features import encoding
from scalclust.features.admission import admit
from scalclust.features.layout import Layout
from scalclust.models.gathered import Gathered
from scalclust.models.result import Result
from scalclust.table import Batch


class Part(NamedTuple):
    """What one refiner hands to another."""

    gathered: Gathered
    held: Summaries  # rows that are not in `gathered`, but for its count of those read


class Refiner(ABC):
    def __init__(self, result: Result, algorithm: Algorithm, layout: Layout, room: int) -> None:
        """`layout` is the scan's, so that the same rows count. It may hold `room` rows."""
        self._result = result
        self._algorithm = algorithm
        self._predictor = result.predictor(algorithm)
        self._room = room
        self._gathered = Gathered.blank(result.clusters)
        fitted = result.geometry.layout
        self._features = layout.indexes_of(fitted.features)
        imputed = layout.imputed.copy()
        imputed[self._features[: fitted.number_count]] = fitted.imputed
        self._layout = replace(layout, imputed=imputed)

    @abstractmethod
    def _add(self, rows: Summaries) -> None: ...

    @abstractmethod
    def _improved(self) -> Fit:
        """With the clusters in their order. Its energy is no lower than the true one."""

    def gathered(self) -> Gathered:
        """Of every row so far. Asking changes nothing that the pass arrives at."""
        return self._gathered

    def part(self) -> Part:
        return Part(self._gathered, Summaries.empty(len(self._features)))

    def take(self, batch: Batch) -> None:
        values = admit(self._layout, batch, limits.MAX_CATEGORIES).values
        for part, features in encoding.encode(self._layout, values):
            weights = np.ones(len(features)) if values.weights is None else values.weights[part]
            rows = Summaries.of_rows(features, weights).select(self._features)
            if len(rows):
                self._add(self._without_outliers(rows))
        self._gathered = replace(self._gathered, rows_read=self.rows_read + len(batch))

    def take_part(self, gathered: Gathered, held: Summaries | None = None) -> None:
        self._gathered += gathered
        if held:
            self._add(held)

    @property
    def rows_read(self) -> int:
        return self._gathered.rows_read

    def _without_outliers(self, rows: Summaries) -> Summaries:
        outliers = self._result.outliers
        if outliers is None:
            return rows
        found = self._predictor.assign(rows.mean)
        is_outlier = found.misfits > outliers.limit
        weights = np.bincount(found.winners, rows.weight * is_outlier, len(outliers.weights))
        self._gathered = replace(self._gathered, outliers=self._gathered.outliers + weights)
        return rows[~is_outlier]

    def result(self) -> Result:
        """The model after this pass, which is the one before it if nothing was gained."""
        old, gathered = self._result, self.gathered()
        if not gathered.is_finite:
            raise DataError("Some values are now too large. Leave those rows out with --where.")
        weight = float(gathered.clusters.weight.sum())
        if not weight:
            raise DataError("None of its rows can be used any more. Check the source.")
        energy, fit = gathered.cost / weight, self._improved()
        gain = self._algorithm.gain(energy, fit.energy)
        keeps_every_cluster = np.count_nonzero(fit.clusters.weight) == len(old.clusters)
        if not (gain > 0 and keeps_every_cluster):
            return replace(old, energy=energy, pass_gains=[*old.pass_gains, 0.0])
        # Rows may have come or gone, but sizes add up to the weight that the first scan used.
        share = self._predictor.sizes.sum() / (weight + gathered.outliers.sum())
        clusters = fit.clusters.thinned(np.full(len(fit.clusters), share))
        return replace(
            old,
            geometry=replace(old.geometry, overall=clusters.without_cross().total()),
            clusters=clusters,
            energy=fit.energy,
            outliers=old.outliers and replace(old.outliers, weights=share * gathered.outliers),
            structure=None,
            rules=[],
            pass_gains=[*old.pass_gains, gain],
        )
