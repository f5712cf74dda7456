"""Exact counts of a labelling pass."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scalclust.progress import Meter, ProgressCallback

_PHASE = "labelling"


class Counts:
    def __init__(self, ids: Sequence[int], progress: ProgressCallback | None = None) -> None:
        self.ids, self._progress = list(ids), progress
        # By id + 1, so that rows without a label come first.
        self.sizes = np.zeros(max(ids) + 2, np.int64)
        self._meter = Meter(None, None)

    @property
    def rows(self) -> int:
        return int(self.sizes.sum())

    def start(self, expected_rows: int | None) -> None:
        self.sizes[:] = 0
        self._meter = Meter(self._progress, expected_rows)
        self._meter.update(_PHASE, 0)

    def add(self, ids: np.ndarray) -> None:
        self.add_sizes(np.bincount(ids + 1, minlength=len(self.sizes)))

    def add_sizes(self, sizes: np.ndarray) -> None:
        self.sizes += sizes
        self._meter.update(_PHASE, self.rows)

    def finish(self) -> None:
        self._meter.total = self.rows
        self._meter.update(_PHASE, self.rows, force=True)

    def report(self, target: str, changed: int | None) -> dict[str, Any]:
        return {
            "target": target,
            "rows": self.rows,
            "labelled": int(self.sizes[1:].sum()),
            "changed": changed,
            "clusters": [{"id": int(i), "size": int(self.sizes[i + 1])} for i in self.ids],
        }
