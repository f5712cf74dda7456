"""Retained rows (RS), compressed subclusters (CS) and discard summaries (DS)."""

import numpy as np

from scalclust.engine.summaries import Summaries
from scalclust.kernels import machine
from scalclust_ext.gaps import refill_rows

_TOTAL_VALUES = 1 << 20
NO_BLOCK = -1


class Buffer:
    def __init__(self, width: int, full: bool) -> None:
        self.full = full
        self.compressed = self.discarded = Summaries.empty(width, full)
        self.count = 0
        self._rows = np.empty((0, width))
        self._weights = np.empty(0)
        self._blocks = np.empty(0, np.int8)

    @property
    def retained(self) -> Summaries:
        """A view, good until the buffer next changes."""
        return Summaries.of_rows(self._rows[: self.count], self._weights[: self.count], self.full)

    @property
    def blocks(self) -> np.ndarray:
        """The sampling block of each retained row that standard errors have yet to count."""
        return self._blocks[: self.count]

    @property
    def has_blocks(self) -> bool:
        return bool(self.blocks.max(initial=NO_BLOCK) != NO_BLOCK)

    @property
    def summaries(self) -> Summaries:
        return Summaries.join([self.compressed, self.discarded])

    def everything(self) -> Summaries:
        return Summaries.join([self.retained, self.compressed, self.discarded])

    def total(self) -> Summaries:
        retained = self.retained
        parts = machine.chunks(self.count, _TOTAL_VALUES // max(retained.width, 1))
        totals = machine.parallel(lambda part: retained[part].total(), parts)
        return Summaries.join([*totals, self.compressed, self.discarded]).total()

    def used(self, summary_cost: int) -> int:
        return self.count + summary_cost * (len(self.compressed) + len(self.discarded))

    def reserve(self, rows: int) -> None:
        """Make room for this many rows, and give back memory if there is much more."""
        rows = max(rows, self.count)
        if not rows <= len(self._rows) <= 1.1 * rows:
            self._move(rows, np.arange(self._rows.shape[1]))

    def _move(self, room: int, features: np.ndarray) -> None:
        old, blocks = self.retained.features(features), self.blocks
        self._rows = np.empty((room, len(features)))
        self._weights, self._blocks = np.empty(room), np.empty(room, np.int8)
        self.count = 0
        self.append(old.mean, old.weight, blocks)

    def append(
        self, rows: np.ndarray, weights: np.ndarray | float, blocks: np.ndarray | int
    ) -> None:
        place = slice(self.count, self.count + len(rows))
        self._rows[place], self._weights[place], self._blocks[place] = rows, weights, blocks
        self.count = place.stop

    def keep(self, indexes: np.ndarray) -> None:
        kept = self.retained[indexes]
        self.count = 0
        self.append(kept.mean, kept.weight, NO_BLOCK)

    def rearrange(self, features: np.ndarray) -> None:
        """Take the features in this order; see `Summaries.features`."""
        self._move(self.count, features)
        self.compressed = self.compressed.features(features)
        self.discarded = self.discarded.features(features)

    def refill(
        self, numbers: np.ndarray, flags: np.ndarray, old: np.ndarray, new: np.ndarray
    ) -> None:
        refill_rows(self._rows[: self.count], numbers, flags, new)
        self.compressed = self.compressed.refilled(numbers, flags, old, new)
        self.discarded = self.discarded.refilled(numbers, flags, old, new)
