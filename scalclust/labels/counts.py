"""Exact counts of a labelling pass."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scalclust.progress import Meter, ProgressCallback

_PHASE = "labelling"


class Counts:
    """The rows of each cluster so far. It reports progress as they are added."""

    def __init__(self, ids: Sequence[int], progress: ProgressCallback | None = None) -> None:
        self.ids = list(ids)
        self._progress = progress
        # By id + 1, so that rows without a label come first.
        self.sizes = np.zeros(max(ids) + 2, np.int64)
        self._meter = Meter(None, None)

    @property
    def rows(self) -> int:
        return int(self.sizes.sum())

    def start(self, expected_rows: int | None) -> None:
        """Begin a pass. One that is tried again counts from nothing."""
        self.sizes[:] = 0
        self._meter = Meter(self._progress, expected_rows)
        self._meter.update(_PHASE, 0)

    def add(self, ids: np.ndarray) -> None:
        """Count rows by their cluster ids, where -1 is no label."""
        self.add_sizes(np.bincount(ids + 1, minlength=len(self.sizes)))

    def add_sizes(self, sizes: np.ndarray) -> None:
        """Take in the `sizes` of another `Counts`."""
        self.sizes += sizes
        self._meter.update(_PHASE, self.rows)

    def finish(self) -> None:
        self._meter.total = self.rows
        self._meter.update(_PHASE, self.rows, force=True)

    def report(self, target: str, changed: int | None) -> dict[str, Any]:
        """The JSON object that the user gets."""
        return {
            "target": target,
            "rows": self.rows,
            "labelled": int(self.sizes[1:].sum()),
            "changed": changed,
            "clusters": [{"id": int(i), "size": int(self.sizes[i + 1])} for i in self.ids],
        }
