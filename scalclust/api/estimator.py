"""The engine as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np

from scalclust.engine.loop import Engine
from scalclust.features.layout import Input, Layout
from scalclust.models import algorithm_for
from scalclust.models.final import fit_result
from scalclust.models.result import Result
from scalclust.options import Options
from scalclust.scan.plan import Plan
from scalclust.store import old_pickles
from scalclust.store.account import require_result
from scalclust.store.documents import run_from_bytes, run_to_bytes
from scalclust.store.run import Run
from scalclust.table import Batch, Kind

try:
    from sklearn.base import BaseEstimator, ClusterMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "Clusterer needs scikit-learn. Install scalclust with its sklearn extra."
    ) from error

old_pickles.provide_moved_classes()


class Clusterer(ClusterMixin, BaseEstimator):
    """k-means or EM in a fixed buffer. Parameters are the options of `scalclust run`.

    NaN and infinities are replaced by the column's mean. After `fit` or `partial_fit`,
    `cluster_centers_` is in the columns' own units, and `labels_` labels the rows just given.
    """

    _engine: Engine  # once rows have been given
    _result: Result | None

    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        algorithm: str = "kmeans",
        covariance: str = "diag",
        scale: str = "standard",
        buffer: str = "64MB",
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.algorithm = algorithm
        self.covariance = covariance
        self.scale = scale
        self.buffer = buffer
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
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

    def fit(self, X: Any, y: Any = None) -> Self:
        batch = self._batch(X, reset=True)
        self._start()
        if len(batch) < self._engine.options.ks[0]:
            raise ValueError(f"n_samples={len(batch)} should be >= n_clusters={self.n_clusters}.")
        return self._add(batch)

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add rows to the summary and fit on all rows so far, keeping cluster ids."""
        is_first = not hasattr(self, "_engine")
        batch = self._batch(X, reset=is_first)
        if is_first:
            self._start()
        return self._add(batch)

    def predict(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return self._labels(self._batch(X, reset=False))

    def _batch(self, X: Any, reset: bool) -> Batch:
        rows = validate_data(self, X, reset=reset, dtype=float, order="C", ensure_all_finite=False)
        return Batch(rows)

    def _start(self) -> None:
        options = Options(
            k=self.n_clusters,
            algorithm=self.algorithm,
            covariance=self.covariance,
            scale=self.scale,
            buffer=self.buffer,
            seed=check_random_state(self.random_state).randint(1 << 31),
        )
        layout = Layout.of([Input(f"x{i}", Kind.FLOAT) for i in range(self.n_features_in_)])
        self._engine = Engine(options, layout, algorithm_for(options))
        self._result = None

    def _add(self, batch: Batch) -> Self:
        self._engine.add(batch)
        # With a changing k, kept ids would not index the centres.
        has_fixed_k = len(self._engine.options.ks) == 1
        keep_ids = self._result.reference if self._result and has_fixed_k else None
        result = self._result = fit_result(self._engine, keep_ids)
        self.cluster_centers_ = result.clusters.mean
        self.inertia_ = result.clusters.error(result.geometry.scale)
        self.labels_ = self._labels(batch)
        return self

    def _labels(self, batch: Batch) -> np.ndarray:
        predictor = require_result(self._result).predictor(self._engine.algorithm)
        return predictor.ids_of(batch)
