"""Retained rows (RS), compressed subclusters (CS) and discard summaries (DS).

Every row that has been taken is in exactly one of the three. The buffer only holds them and moves
them; what goes where is decided by `summariser` and `discard`.
"""

import numpy as np

from scalclust.engine.summaries import Summaries
from scalclust.kernels import machine
from scalclust_ext.gaps import reimpute_rows

# The rows are totalled in pieces of this many values, which threads can share.
_TOTAL_VALUES = 1 << 20
# Room for rows is given back once it is this much more than is wanted.
_SPARE_ROOM = 1.1
NO_BLOCK = -1


class Buffer:
    def __init__(self, width: int, full: bool) -> None:
        self.full = full  # whether summaries keep cross-moments
        self.compressed = Summaries.empty(width, full)
        self.discarded = Summaries.empty(width, full)
        self.count = 0  # retained rows
        self.misfits = 0  # those of them, at the front, that the last fill left there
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

    @property
    def summary_count(self) -> int:
        return len(self.compressed) + len(self.discarded)

    def everything(self) -> Summaries:
        return Summaries.join([self.retained, self.compressed, self.discarded])

    def total(self) -> Summaries:
        """One summary of all rows."""
        retained = self.retained
        parts = machine.chunks(self.count, _TOTAL_VALUES // max(retained.width, 1))
        totals = machine.parallel(lambda part: retained[part].total(), parts)
        return Summaries.join([*totals, self.compressed, self.discarded]).total()

    def used(self, summary_cost: int) -> int:
        """In rows."""
        return self.count + summary_cost * self.summary_count

    def reserve(self, rows: int) -> None:
        """Make room for this many rows, and give back memory if there is much more."""
        rows = max(rows, self.count)
        if not rows <= len(self._rows) <= _SPARE_ROOM * rows:
            self._move(rows, np.arange(self._rows.shape[1]))

    def _move(self, room: int, features: np.ndarray) -> None:
        rows = self.retained.select(features)
        blocks = self.blocks
        self._rows = np.empty((room, len(features)))
        self._weights = np.empty(room)
        self._blocks = np.empty(room, np.int8)
        self.count = 0
        self.append(rows.mean, rows.weight, blocks)

    def append(
        self, rows: np.ndarray, weights: np.ndarray | float, blocks: np.ndarray | int
    ) -> None:
        """Room must have been reserved."""
        place = slice(self.count, self.count + len(rows))
        self._rows[place] = rows
        self._weights[place] = weights
        self._blocks[place] = blocks
        self.count = place.stop

    def compress_to(self, compressed: Summaries, misfits: np.ndarray) -> None:
        """`compressed` replaces CS, and holds every retained row but those at these indexes."""
        self.compressed = compressed
        self._keep(misfits)
        self.misfits = self.count

    def discard_to(self, discarded: Summaries, taken: np.ndarray, stale: np.ndarray) -> None:
        """`discarded` replaces DS, and holds the retained rows that `taken` marks.

        The old discard summaries that `stale` marks are not in it, and move to CS.
        """
        self.compressed = Summaries.join([self.compressed, self.discarded[stale]])
        self.discarded = discarded
        self.misfits -= int(np.count_nonzero(taken[: self.misfits]))
        self._keep(np.flatnonzero(~taken))

    def retire_discarded(self) -> None:
        """Move all of DS to CS."""
        self.compressed = self.summaries
        self.discarded = self.discarded[:0]

    def _keep(self, indexes: np.ndarray) -> None:
        kept = self.retained[indexes]
        self.count = 0
        self.append(kept.mean, kept.weight, NO_BLOCK)

    def rearrange(self, features: np.ndarray) -> None:
        """Take the features in this order; see `Summaries.select`."""
        self._move(self.count, features)
        self.compressed = self.compressed.select(features)
        self.discarded = self.discarded.select(features)

    def reimpute(
        self, numbers: np.ndarray, flags: np.ndarray, old: np.ndarray, new: np.ndarray
    ) -> None:
        """As `Summaries.reimputed`, in place."""
        reimpute_rows(self._rows[: self.count], numbers, flags, new)
        self.compressed = self.compressed.reimputed(numbers, flags, old, new)
        self.discarded = self.discarded.reimputed(numbers, flags, old, new)
