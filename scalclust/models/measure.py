"""How well some rows fit a model. A pass takes a measure of each batch, and adds them up."""

from dataclasses import dataclass

import numpy as np

from scalclust.engine.summaries import Summaries


@dataclass(frozen=True, eq=False)
class Measure:
    """A row's error is its squared distance from its cluster's centre, times its weight."""

    rows: int
    error: float
    squared_errors: float  # their sum, which tells how sure `error` is
    cluster_weights: np.ndarray
    overall: Summaries  # one summary of the rows

    @classmethod
    def of(
        cls, rows: np.ndarray, weights: np.ndarray, squared: np.ndarray, cluster_weights: np.ndarray
    ) -> "Measure":
        """`squared` has each row's squared distance. Rows of weight 0 are not counted."""
        counts = weights > 0
        errors = weights[counts] * squared[counts]
        labels = counts.astype(np.int32) - 1
        overall = Summaries.of_rows(rows, weights).combine(labels, 1)
        with np.errstate(over="ignore"):
            squared_errors = float(np.square(errors).sum())
        return cls(len(errors), float(errors.sum()), squared_errors, cluster_weights, overall)

    @property
    def weight(self) -> float:
        return float(self.overall.weight[0])


def added(first: Measure | None, second: Measure | None) -> Measure | None:
    """None is the measure of no rows."""
    if first is None or not first.rows:
        return second
    if second is None or not second.rows:
        return first
    return Measure(
        first.rows + second.rows,
        first.error + second.error,
        first.squared_errors + second.squared_errors,
        first.cluster_weights + second.cluster_weights,
        Summaries.join([first.overall, second.overall]).total(),
    )
