"""What a pass over all of a model's source has counted in each cluster.

An array's first axis is the clusters, in order of id. Rows that got no label are in none.
"""

from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
Key = dict[str, int | str | None]  # of a row, by column


class Reading(StrEnum):
    """How a profiled column's values are to be read. These are the `kind`s in JSON."""

    NUMBER = "number"
    FLAG = "flag"  # only 0 and 1
    BOOLEAN = "boolean"
    DATE = "date"  # held as seconds since 1970
    TIMESTAMP = "timestamp"
    INTERVAL = "interval"  # in days
    CATEGORY = "category"


class Spacing(StrEnum):
    """Of a histogram's edges."""

    UNIT = "unit"  # a bin for each whole number
    LINEAR = "linear"
    LOG = "log"


@dataclass(frozen=True, eq=False)
class Distribution:
    """Of a number. Means and quantiles are NaN for a cluster that has no value."""

    means: np.ndarray
    quantiles: np.ndarray  # [cluster, quantile]
    overall_quantiles: np.ndarray
    edges: np.ndarray  # a bin holds its lower edge, and not its upper one
    counts: np.ndarray  # [cluster, bin]
    spacing: Spacing

    def of_clusters(self, indexes: np.ndarray) -> "Distribution":
        means, quantiles = self.means[indexes], self.quantiles[indexes]
        return replace(self, means=means, quantiles=quantiles, counts=self.counts[indexes])


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Of a category's commonest values."""

    values: list[str]
    counts: np.ndarray  # [cluster, value]

    def of_clusters(self, indexes: np.ndarray) -> "Frequencies":
        return replace(self, counts=self.counts[indexes])


@dataclass(frozen=True, eq=False)
class ColumnProfile:
    """A category has frequencies, and any other column a distribution."""

    name: str
    reading: Reading
    is_fitted: bool
    is_exact: bool  # false if there were too many distinct values to count each
    nulls: np.ndarray
    distribution: Distribution | None = None
    frequencies: Frequencies | None = None

    def of_clusters(self, indexes: np.ndarray) -> "ColumnProfile":
        return replace(
            self,
            nulls=self.nulls[indexes],
            distribution=self.distribution and self.distribution.of_clusters(indexes),
            frequencies=self.frequencies and self.frequencies.of_clusters(indexes),
        )


@dataclass(frozen=True, eq=False)
class RuleCounts:
    met: np.ndarray  # the rows that meet each cluster's rule
    hits: np.ndarray  # those of them that are in that cluster

    def of_clusters(self, indexes: np.ndarray) -> "RuleCounts":
        return RuleCounts(self.met[indexes], self.hits[indexes])


@dataclass(frozen=True, eq=False)
class Counted:
    """Each `Accumulator` of a pass sets a field of its own."""

    rows: np.ndarray
    weights: np.ndarray | None = None  # their sums, if the model has --weight
    profile: list[ColumnProfile] | None = None
    rules: RuleCounts | None = field(default=None, metadata={"since": 2})
    # Of each cluster's most typical rows. They name people, so no page or catalog may have them.
    typical: list[list[Key]] | None = field(default=None, metadata={"since": 2})

    def of_clusters(self, indexes: np.ndarray) -> "Counted":
        """Of these clusters, in this order."""
        return replace(
            self,
            rows=self.rows[indexes],
            weights=None if self.weights is None else self.weights[indexes],
            profile=self.profile and [column.of_clusters(indexes) for column in self.profile],
            rules=self.rules and self.rules.of_clusters(indexes),
            typical=self.typical and [self.typical[index] for index in indexes],
        )
