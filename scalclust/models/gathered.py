"""What a further pass has found in the rows that it has read so far."""

from dataclasses import dataclass

import numpy as np

from scalclust.engine.summaries import Summaries


@dataclass(frozen=True, eq=False)
class Gathered:
    """By the clusters of the model that the pass began with, in their order."""

    clusters: Summaries  # of weight 0 for one that has had no row
    outliers: np.ndarray  # the weight of those that are nearest to each
    cost: float = 0.0  # that model's energy on the rows of `clusters`, times their weight
    rows_read: int = 0

    @classmethod
    def blank(cls, like: Summaries) -> "Gathered":
        no_rows = like[:0].combine(np.empty(0), len(like))
        return cls(no_rows, np.zeros(len(like)))

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.cost) and np.isfinite(self.clusters.scatter).all())

    def __add__(self, other: "Gathered") -> "Gathered":
        k = len(self.clusters)
        return Gathered(
            other.clusters.combine_onto(np.arange(k), k, self.clusters),
            self.outliers + other.outliers,
            self.cost + other.cost,
            self.rows_read + other.rows_read,
        )

    def with_points(self, points: Summaries, labels: np.ndarray, cost: float) -> "Gathered":
        """Each joins the cluster that its label names, or none for -1."""
        clusters = points.combine_onto(labels, len(self.clusters), self.clusters)
        return Gathered(clusters, self.outliers, self.cost + cost, self.rows_read)
