"""What a model knows of the rows that --outliers left out of it."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Outliers:
    limit: float  # a row whose misfit is above this is an outlier
    weights: np.ndarray  # of those that are nearest to each cluster
    # The most that a row adds to the error by which drift is measured. Else outliers would set it.
    error_cap: float

    @property
    def weight(self) -> float:
        return float(self.weights.sum())

    def in_order(self, order: np.ndarray) -> "Outliers":
        """For the clusters in another order."""
        return replace(self, weights=self.weights[order])
