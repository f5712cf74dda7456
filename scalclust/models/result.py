"""A fitted model, and what was learned while fitting it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from scalclust.engine.algorithm import Algorithm
from scalclust.engine.geometry import Geometry
from scalclust.engine.reference import Reference
from scalclust.engine.summaries import Summaries
from scalclust.models.predictor import Predictor


@dataclass(frozen=True, eq=False)
class Result:
    """`geometry` holds only the columns in use, and `clusters` are in order of `ids`."""

    geometry: Geometry = field(metadata={"inline": True})
    clusters: Summaries
    ids: list[int]
    energy: float
    scores: list[dict[str, Any]] = field(default_factory=list)  # of each k that was tried
    dropped: dict[str, str] = field(default_factory=dict)  # columns that proved constant or empty
    standard_errors: np.ndarray | None = None  # of the centres, if only some rows were read
    match: dict[str, Any] | None = None  # how it differs from the model whose ids it kept

    @cached_property
    def reference(self) -> Reference:
        return Reference(self.ids, self.geometry.layout.features, self.clusters.mean)

    def predictor(self, algorithm: Algorithm) -> Predictor:
        return algorithm.predictor(self.geometry, self.clusters, self.ids)


def finite(scores: dict[str, Any]) -> dict[str, Any]:
    """With None for a score that is not defined, since JSON has no NaN or infinity."""
    return {name: score if _is_finite(score) else None for name, score in scores.items()}


def _is_finite(score: Any) -> bool:
    return not isinstance(score, float) or math.isfinite(score)
