"""The engine as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np

from scalclust.engine.loop import Engine
from scalclust.features.layout import Input, Layout
from scalclust.jobs.finishing import fit_result
from scalclust.models import algorithm_for
from scalclust.options import Options
from scalclust.scan.plan import Plan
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


class Clusterer(ClusterMixin, BaseEstimator):
    """k-means or EM in a fixed buffer. Parameters are the options of `scalclust run`.

    NaN and infinities are filled with the column's mean. After `fit` or `partial_fit`,
    `cluster_centers_` is in the columns' own units, and `labels_` labels the rows just given.
    """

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

    def fit(self, X: Any, y: Any = None) -> Self:
        batch = self._batch(X, reset=True)
        self._run = self._start()
        if len(batch) < self._run.options.ks[0]:
            raise ValueError(f"n_samples={len(batch)} should be >= n_clusters={self.n_clusters}.")
        return self._add(batch)

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add rows to the summary and fit on all rows so far, keeping cluster ids."""
        is_first = not hasattr(self, "_run")
        batch = self._batch(X, reset=is_first)
        if is_first:
            self._run = self._start()
        return self._add(batch)

    def predict(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return self._run.predictor().label(self._batch(X, reset=False)).ids

    def _batch(self, X: Any, reset: bool) -> Batch:
        return Batch(
            validate_data(self, X, reset=reset, dtype=float, order="C", ensure_all_finite=False)
        )

    def _start(self) -> Run:
        options = Options(
            k=self.n_clusters,
            algorithm=self.algorithm,
            covariance=self.covariance,
            scale=self.scale,
            buffer=self.buffer,
            seed=check_random_state(self.random_state).randint(1 << 31),
        )
        layout = Layout.of([Input(f"x{i}", Kind.FLOAT) for i in range(self.n_features_in_)])
        return Run(Engine(options, layout, algorithm_for(options)), {}, Plan())

    def _add(self, batch: Batch) -> Self:
        run = self._run
        run.engine.add(batch)
        run.result = fit_result(run)
        if len(run.options.ks) == 1:  # with a changing k, kept ids would not index the centres
            run.keep_ids = run.result.reference
        self.cluster_centers_ = run.result.clusters.mean
        self.inertia_ = run.result.clusters.error(run.result.geometry.scale)
        self.labels_ = run.predictor().label(batch).ids
        return self
