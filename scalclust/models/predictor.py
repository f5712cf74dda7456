"""A fitted model as the thing that labels rows.

A predictor has a layout, a scale, clusters and their ids, and no row of data. So it is small, it
can be sent to a worker, and nothing that it writes can leak a row. Each algorithm has a subclass,
which gives its rule twice, in numpy and in SQL. The two must agree on every row: in both, of the
clusters within TIE_TOLERANCE of the best, the lowest id wins.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from scalclust.engine.geometry import Geometry
from scalclust.engine.summaries import Summaries
from scalclust.errors import OptionError
from scalclust.expressions import Parameters, Stage
from scalclust.features import encoding
from scalclust.features.census import Census
from scalclust.features.layout import NUMERIC
from scalclust.features.sql import FeatureSql
from scalclust.models.measure import Measure, added
from scalclust.models.outliers import Outliers
from scalclust.table import Batch, Field, Table, match_name

NO_LABEL = -1
# For drift, an outlier counts as no further than this from the mean of a column.
_OUTLIER_SPREADS = 4


class Labels(NamedTuple):
    ids: np.ndarray  # int32; NO_LABEL for a row that --nulls skip leaves out
    scores: np.ndarray  # its distance or probability; NaN for such a row
    misfits: np.ndarray  # its cost for that cluster
    census: Census  # of the rows' values
    measure: Measure | None  # of how well they fit
    is_outlier: np.ndarray | None = None  # if the model marks them; false for a row with no label


class Assignment(NamedTuple):
    """Of some rows of features."""

    winners: np.ndarray  # the index of each one's cluster
    scores: np.ndarray
    misfits: np.ndarray  # the cost for that cluster, as `SqlRule` has it
    probabilities: np.ndarray | None = None  # [row, cluster], where clusters share a row


class SqlRule(NamedTuple):
    """A predictor's rule in SQL. The cluster with the lowest cost, BEST, wins."""

    stages: list[Stage]  # that work out what the cost needs
    cost: Callable[[Parameters], str]  # of the row, for one cluster
    tie_limit: str  # the highest cost that ties with BEST
    score: str
    misfit: str  # how badly the row fits its cluster


class Predictor(ABC):
    score_name: str  # of the column that stands beside the cluster id
    outliers: Outliers | None = None

    def __init__(self, geometry: Geometry, clusters: Summaries, ids: list[int]) -> None:
        """`clusters` are in the order of `ids`, which rise."""
        self.geometry = geometry
        self.layout = geometry.layout
        self.scale = geometry.scale
        self.clusters = clusters
        self.ids = np.array(ids, np.int32)

    @abstractmethod
    def assign(self, rows: np.ndarray) -> Assignment: ...

    @abstractmethod
    def squared_distances(self, rows: np.ndarray, assignment: Assignment) -> np.ndarray:
        """What each row adds to the `sse` of `figures`."""

    @abstractmethod
    def standings(self, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One row's cost for every cluster, and the score that it would have there."""

    @abstractmethod
    def feature_misfits(self, row: np.ndarray, cluster: int) -> np.ndarray:
        """What each feature adds to the row's cost by being untypical of the cluster."""

    def feature_offsets(self, cluster: int) -> np.ndarray:
        """What each feature adds to the cost of any row at all."""
        return np.zeros(len(self.scale))

    @abstractmethod
    def sql_rule(self, features: FeatureSql) -> SqlRule:
        """The same as `assign`, in SQL."""

    @abstractmethod
    def figures(self, energy: float) -> dict[str, Any]:
        """The JSON fields that say how well a model of this energy fits. One is `sse`."""

    def cluster_figures(self, index: int) -> dict[str, Any]:
        """The JSON fields of a cluster that only this algorithm has."""
        return {}

    def fields(self, table: Table) -> list[Field]:
        """What to read. Labels need no weights, but drift is measured with any that there are."""
        weights = match_name(self.layout.weight or "", [column.name for column in table.columns])
        weighted = len(weights) == 1 and table.column(weights[0]).kind in NUMERIC
        return self.layout.fields(table, weighted=weighted)

    @property
    def sizes(self) -> np.ndarray:
        """The weight of each cluster, with that of the outliers which are nearest to it."""
        return self.clusters.weight + (self.outliers.weights if self.outliers else 0)

    def ids_of(self, batch: Batch) -> np.ndarray:
        return self.label(batch, measured=False).ids

    def label(self, batch: Batch, *, measured: bool = True) -> Labels:
        """`batch` holds `self.fields(table)`, with or without its weights."""
        values = encoding.prepare(self.layout, batch)
        complete = encoding.complete_rows(self.layout, values)
        weights = row_weights(batch, complete)
        ids = np.empty(len(batch), np.int32)
        scores = np.empty(len(batch))
        misfits = np.empty(len(batch))
        measure = None
        for part, rows in encoding.encode(self.layout, values):
            assignment = self.assign(rows)
            ids[part] = self.ids[assignment.winners]
            scores[part] = assignment.scores
            misfits[part] = assignment.misfits
            if measured:
                measure = added(measure, self._measure(rows, weights[part], assignment))
        if complete is not None:
            ids[~complete] = NO_LABEL
            scores[~complete] = np.nan
        is_outlier = None
        if self.outliers:
            is_outlier = (misfits > self.outliers.limit) & (ids != NO_LABEL)
        census = Census.of(self.layout, values, batch.unreadable)
        return Labels(ids, scores, misfits, census, measure, is_outlier)

    def _measure(self, rows: np.ndarray, weights: np.ndarray, assignment: Assignment) -> Measure:
        if assignment.probabilities is None:
            cluster_weights = np.bincount(assignment.winners, weights, len(self.ids))
        else:
            cluster_weights = weights @ assignment.probabilities
        with np.errstate(over="ignore", invalid="ignore"):
            squared = self.squared_distances(rows, assignment)
            if self.outliers:
                squared = np.fmin(squared, self.outliers.error_cap)
                mean, reach = self.geometry.overall.mean, _OUTLIER_SPREADS * self.geometry.spread
                is_outlier = assignment.misfits > self.outliers.limit
                rows = np.where(is_outlier[:, None], rows.clip(mean - reach, mean + reach), rows)
            return Measure.of(rows, weights, squared, cluster_weights)

    def probabilities(self, batches: Iterable[Batch]) -> np.ndarray:
        """[row, cluster], with NaN for a row that gets no label."""
        raise OptionError('k-means gives no probabilities. Use refit(algorithm="em") first.')


def row_weights(batch: Batch, complete: np.ndarray | None) -> np.ndarray:
    """0 for a row that gets no label, or whose weight a fit would not take."""
    weights = np.ones(len(batch))
    if batch.weights is not None:
        weights = np.where(np.isfinite(batch.weights) & (batch.weights > 0), batch.weights, 0)
    return weights if complete is None else weights * complete
