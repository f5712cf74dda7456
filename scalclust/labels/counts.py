"""Exact counts of a labelling pass."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scalclust.features.census import Census
from scalclust.models.measure import Measure, added
from scalclust.models.predictor import Labels
from scalclust.progress import Meter, ProgressCallback

_PHASE = "labelling"


class Subtotal(NamedTuple):
    """The counts of some of the rows, as a worker returns them."""

    sizes: np.ndarray
    census: Census
    measure: Measure | None
    outliers: int


class Counts:
    """The rows of each cluster so far, and what was found in them. It reports progress."""

    def __init__(self, ids: Sequence[int], progress: ProgressCallback | None = None) -> None:
        self.ids = list(ids)
        self._progress = progress
        # By id + 1, so that rows without a label come first.
        self.sizes = np.zeros(max(ids) + 2, np.int64)
        self.census = Census()
        self.measure: Measure | None = None
        self.outliers = 0
        self._meter = Meter(None, None)

    @property
    def rows(self) -> int:
        return int(self.sizes.sum())

    @property
    def subtotal(self) -> Subtotal:
        return Subtotal(self.sizes, self.census, self.measure, self.outliers)

    def start(self, expected_rows: int | None) -> None:
        """Begin a pass. One that is tried again counts from nothing."""
        self.sizes[:] = 0
        self.census = Census()
        self.measure = None
        self.outliers = 0
        self._meter = Meter(self._progress, expected_rows)
        self._meter.update(_PHASE, 0)

    def add(self, labels: Labels) -> None:
        sizes = np.bincount(labels.ids + 1, minlength=len(self.sizes))
        outliers = 0 if labels.is_outlier is None else int(labels.is_outlier.sum())
        self.add_subtotal(Subtotal(sizes, labels.census, labels.measure, outliers))

    def add_subtotal(self, subtotal: Subtotal) -> None:
        self.sizes += subtotal.sizes
        self.census += subtotal.census
        self.outliers += subtotal.outliers
        self.measure = added(self.measure, subtotal.measure)
        self._meter.update(_PHASE, self.rows)

    def remove(self, sizes: dict[int | None, int]) -> None:
        """Rows that got no label after all, by the cluster id that they were to get."""
        for id_, count in sizes.items():
            self.sizes[0 if id_ is None else id_ + 1] -= count

    def finish(self) -> None:
        self._meter.total = self.rows
        self._meter.update(_PHASE, self.rows, force=True)

    def report(self, target: str, changed: int | None) -> dict[str, Any]:
        """The JSON object that the user gets, but for its drift and warnings."""
        return {"target": target, "changed": changed} | self.facts()

    def facts(self) -> dict[str, Any]:
        """Those of its fields that need no target."""
        return {
            "rows": self.rows,
            "labelled": int(self.sizes[1:].sum()),
            "clusters": [{"id": int(i), "size": int(self.sizes[i + 1])} for i in self.ids],
            "nulls": self.census.nulls,
            "unreadable": self.census.unreadable,
            "unseen": self.census.unseen,
        }
