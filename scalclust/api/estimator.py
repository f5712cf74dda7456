"""The engine as a scikit-learn estimator."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from scalclust.api.model import Model
from scalclust.engine.loop import Engine
from scalclust.features import encoding
from scalclust.features.layout import Input, Layout
from scalclust.files.frame_columns import array_names
from scalclust.life import Life, Status
from scalclust.models import algorithm_for
from scalclust.models.final import fit_result
from scalclust.models.predictor import Predictor
from scalclust.models.refined import refined_in_memory
from scalclust.models.result import Result
from scalclust.options import Options
from scalclust.scan.plan import Plan
from scalclust.store import old_pickles
from scalclust.store.account import require_result
from scalclust.store.documents import run_from_bytes, run_to_bytes
from scalclust.store.run import Run
from scalclust.table import Batch, Kind

try:
    from sklearn.base import (
        BaseEstimator,
        ClassNamePrefixFeaturesOutMixin,
        ClusterMixin,
        TransformerMixin,
    )
    from sklearn.utils import check_array, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "Clusterer needs scikit-learn. Install scalclust with its sklearn extra."
    ) from error

old_pickles.provide_moved_classes()

_WEIGHT = "sample_weight"  # the column that `model_` takes its weights from
_MOST_SORTED_VALUES = 1 << 14  # as many as are sorted in no time


class Clusterer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """k-means or EM in a fixed buffer. Parameters are the options of `scalclust run`.

    NaN and infinities are replaced by the column's mean. After `fit` or `partial_fit`,
    `cluster_centers_` is in the columns' own units, and `labels_` labels the rows just given.
    """

    _engine: Engine  # once rows have been given
    _result: Result | None
    passes = 1  # for a pickle from before there was such a parameter

    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        algorithm: str = "kmeans",
        covariance: str = "diag",
        scale: str = "standard",
        buffer: str = "64MB",
        random_state: Any = 0,
        passes: int = 1,
    ) -> None:
        self.n_clusters = n_clusters
        self.algorithm = algorithm
        self.covariance = covariance
        self.scale = scale
        self.buffer = buffer
        self.random_state = random_state
        self.passes = passes

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """What it has learned goes as the bytes of a model file, which later releases open."""
        state = dict(super().__getstate__())
        if "_engine" in state:
            run = Run(state.pop("_engine"), {}, Plan(), result=state.pop("_result"))
            state["_model_file"] = run_to_bytes(run)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if "_run" in state:
            state["_model_file"] = old_pickles.model_file_of(state.pop("_run"))
        if "_model_file" in state:
            run = run_from_bytes(state.pop("_model_file"))
            state |= {"_engine": run.engine, "_result": run.result}
        super().__setstate__(state)

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        batch = self._batch(X, reset=True, sample_weight=sample_weight)
        self._start(batch)
        rows = len(batch) if batch.weights is None else np.count_nonzero(batch.weights)
        if rows < self._engine.options.ks[0]:
            which = "" if rows == len(batch) else " with a weight above zero"
            raise ValueError(f"n_samples={rows}{which} should be >= n_clusters={self.n_clusters}.")
        return self._add(batch, _in_fixed_order(batch), self.passes)

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Add rows to the summary and fit on all rows so far, keeping cluster ids.

        It makes no further `passes`, since it does not have the earlier rows.
        """
        is_first = not hasattr(self, "_engine")
        batch = self._batch(X, reset=is_first, sample_weight=sample_weight)
        if is_first:
            self._start(batch)
        elif batch.weights is not None and not self._engine.layout.weight:
            raise ValueError("The earlier rows had no weights. Give sample_weight from the first.")
        return self._add(batch, batch, passes=1)

    def predict(self, X: Any) -> np.ndarray:
        return self._predictor.ids_of(self._batch(X, reset=False))

    def transform(self, X: Any) -> np.ndarray:
        """Each row's distance from each of `cluster_centers_`, in scaled units."""
        from scipy.spatial.distance import cdist

        predictor = self._predictor
        batch = self._batch(X, reset=False)
        # Centred first, or values such as 1e9 +- 1 would lose their digits in scaling.
        origin = predictor.geometry.overall.mean
        centres = (predictor.clusters.mean - origin) * predictor.scale
        distances = np.empty((len(batch), len(centres)))
        for part, rows in _features(predictor, batch):
            distances[part] = cdist((rows - origin) * predictor.scale, centres)
        return distances

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Higher is better: minus the sum of squared errors, or for EM the mean log-likelihood."""
        predictor = self._predictor
        batch = self._batch(X, reset=False, sample_weight=sample_weight)
        weights = np.ones(len(batch)) if batch.weights is None else batch.weights
        costs = np.empty(len(batch))
        for part, rows in _features(predictor, batch):
            assignment = predictor.assign(rows)
            costs[part] = assignment.misfits
            if assignment.probabilities is not None:
                # The density is the best component's part of it, over that one's probability.
                costs[part] += np.log(assignment.scores)
        total = -float(weights @ costs)
        return total / float(weights.sum()) if self._engine.options.algorithm == "em" else total

    @property
    def model_(self) -> Model:
        """The fit as it now stands, for its descriptions, report and SQL."""
        check_is_fitted(self)
        life = Life(Status.COMPLETE)
        run = Run(self._engine.copy(), {}, Plan(), life=life)
        run.result = run.with_rules(require_result(self._result))
        return Model(run)

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    @property
    def _predictor(self) -> Predictor:
        check_is_fitted(self)
        return require_result(self._result).predictor(self._engine.algorithm)

    def _batch(self, X: Any, reset: bool, sample_weight: Any = None) -> Batch:
        rows = validate_data(self, X, reset=reset, dtype=float, order="C", ensure_all_finite=False)
        weights = None if sample_weight is None else _weights(sample_weight, len(rows))
        return Batch(rows, weights=weights)

    def _start(self, first: Batch) -> None:
        options = Options(
            k=self.n_clusters,
            algorithm=self.algorithm,
            covariance=self.covariance,
            scale=self.scale,
            buffer=self.buffer,
            passes=self.passes,
            seed=check_random_state(self.random_state).randint(1 << 31),
        )
        names = getattr(self, "feature_names_in_", array_names(self.n_features_in_))
        inputs = [Input(str(name), Kind.FLOAT) for name in names]
        layout = Layout.of(inputs, weight=None if first.weights is None else _WEIGHT)
        self._engine = Engine(options, layout, algorithm_for(options))
        self._result = None

    def _add(self, batch: Batch, as_fed: Batch, passes: int) -> Self:
        self._engine.add(as_fed)
        # With a changing k, kept ids would not index the centres.
        has_fixed_k = len(self._engine.options.ks) == 1
        keep_ids = self._result.reference if self._result and has_fixed_k else None
        result = fit_result(self._engine, keep_ids)
        if passes > 1:
            result = refined_in_memory(result, self._engine, as_fed)
        self._result = result
        self.cluster_centers_ = result.clusters.mean
        self.inertia_ = result.clusters.error(result.geometry.scale)
        self.labels_ = self._predictor.ids_of(batch)
        return self


def _in_fixed_order(batch: Batch) -> Batch:
    """Among few rows the starts decide much, and which are drawn would depend on their order."""
    if batch.numbers.size > _MOST_SORTED_VALUES:
        return batch
    return batch.subset(np.lexsort(batch.numbers.T), lambda array: array)


def _features(predictor: Predictor, batch: Batch) -> Iterator[tuple[slice, np.ndarray]]:
    return encoding.encode(predictor.layout, encoding.prepare(predictor.layout, batch))


def _weights(sample_weight: Any, rows: int) -> np.ndarray:
    if np.isscalar(sample_weight):
        sample_weight = np.full(rows, sample_weight)
    weights: np.ndarray = check_array(
        sample_weight, ensure_2d=False, dtype=float, order="C", input_name="sample_weight"
    )
    if weights.shape != (rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}. Give one for each of {rows} rows."
        )
    if (weights < 0).any() or not weights.any():
        raise ValueError(
            "sample_weight is negative, or is zero for every row. Give weights above zero."
        )
    return weights
