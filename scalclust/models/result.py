"""A fitted model, and what was learned while fitting it."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from scalclust.engine.algorithm import Algorithm
from scalclust.engine.geometry import Geometry
from scalclust.engine.reference import Reference
from scalclust.engine.summaries import Summaries
from scalclust.models.counted import Counted
from scalclust.models.outliers import Outliers
from scalclust.models.predictor import Predictor
from scalclust.models.rules.rule import Rule
from scalclust.models.structure import Structure

_FINGERPRINT_DIGITS = 16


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
    ids_from: str | None = field(default=None, metadata={"since": 2})  # that model's `numbering`
    has_chosen_ids: bool = field(default=False, metadata={"since": 2})  # by `renumber`
    other_ks: list[int] = field(default_factory=list, metadata={"since": 2})  # that are good too
    structure: Structure | None = field(default=None, metadata={"since": 2})
    outliers: Outliers | None = field(default=None, metadata={"since": 2})
    names: dict[int, str] = field(default_factory=dict, metadata={"since": 2})  # by id, if named
    # One for each cluster. The list is empty until the final fit has looked for them.
    rules: list[Rule | None] = field(default_factory=list, metadata={"since": 2})
    counted: Counted | None = field(default=None, metadata={"since": 2})  # by a later pass
    # What each further pass of --passes gained at the least, as `Algorithm.gain` has it.
    pass_gains: list[float] = field(default_factory=list, metadata={"since": 2})

    @property
    def passes(self) -> int:
        """The scans that went into it."""
        return 1 + len(self.pass_gains)

    @cached_property
    def fingerprint(self) -> str:
        """It differs between any two models that label some row differently."""
        digest = hashlib.sha256(json.dumps([self.ids, self.geometry.layout.features]).encode())
        for array in (self.clusters.mean, self.clusters.scatter, self.geometry.scale):
            digest.update(np.ascontiguousarray(array, "<f8").tobytes())
        return digest.hexdigest()[:_FINGERPRINT_DIGITS]

    @property
    def numbering(self) -> str:
        """The fingerprint of the first model in the line of those that kept each other's ids."""
        return self.ids_from or self.fingerprint

    @property
    def identity(self) -> tuple[str, str]:
        return self.fingerprint, self.numbering

    @cached_property
    def reference(self) -> Reference:
        layout = self.geometry.layout
        centres = self.clusters.mean
        return Reference(
            self.ids, layout.features, centres, self.numbering, layout.inputs, self.names
        )

    def renumbered(self, changes: Mapping[int, int]) -> "Result":
        """The same clusters, some under new ids. No two may end up with the same."""
        ids = [changes.get(id_, id_) for id_ in self.ids]
        order = np.argsort(ids)
        errors = None if self.standard_errors is None else self.standard_errors[order]
        return replace(
            self,
            clusters=self.clusters[order],
            ids=sorted(ids),
            standard_errors=errors,
            outliers=self.outliers and self.outliers.in_order(order),
            names={changes.get(id_, id_): name for id_, name in self.names.items()},
            rules=self.rules and [self.rules[index] for index in order],
            counted=self.counted and self.counted.of_clusters(order),
            match=None,
            ids_from=None,
            has_chosen_ids=True,
        )

    def predictor(self, algorithm: Algorithm) -> Predictor:
        predictor = algorithm.predictor(self.geometry, self.clusters, self.ids)
        predictor.outliers = self.outliers
        return predictor


def finite(scores: dict[str, Any]) -> dict[str, Any]:
    """With None for a score that is not defined, since JSON has no NaN or infinity."""
    return {name: score if _is_finite(score) else None for name, score in scores.items()}


def _is_finite(score: Any) -> bool:
    return not isinstance(score, float) or math.isfinite(score)
