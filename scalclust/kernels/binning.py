"""The values of some columns in each cluster, held in a bounded number of bins.

While a cluster has few distinct values, each has a bin of its own. Past that, values share a bin if
their leading bits agree. That needs no range to be known ahead, and suits any scale.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scalclust.kernels.machine import isa
from scalclust_ext import bins as kernel

# Values are summed at this scale, so that no sum overflows. A power of two loses no digit.
_SUM_FACTOR = 2.0**-64
_BIN_FIELDS = 3  # low, high and count


class Bins(NamedTuple):
    """In order of cluster, and then of value."""

    clusters: np.ndarray
    low: np.ndarray  # the least value in each
    high: np.ndarray
    counts: np.ndarray


class BinnedColumn(NamedTuple):
    means: np.ndarray  # of each cluster, with NaN for one that has no value
    bins: Bins
    pooled: Bins  # the same rows as one cluster, in bins as wide as the widest of any


class BinnedValues:
    """Its bins do not depend on the order of the rows, or on how they were shared out."""

    def __init__(self, k: int, columns: Sequence[int], slots: int) -> None:
        """`slots` is a power of two, and twice the most bins of a cluster in one of `columns`."""
        self._columns = np.array(columns, np.intp)
        tables = k * len(columns)  # those of a cluster are together
        assert tables * slots < 1 << 32
        self._slots = np.full((tables, slots, _BIN_FIELDS), np.nan)
        self._shifts = np.zeros(tables, np.int32)
        self._used = np.zeros(tables, np.int32)
        self._sums = np.zeros(tables)

    def add(self, rows: np.ndarray, clusters: np.ndarray) -> None:
        """`clusters` has each row's index, or -1. Values that are not finite are passed over."""
        assert len(rows) == len(clusters) and self._columns.max() < rows.shape[1]
        numbers = self._columns_of(rows)
        indexes = np.ascontiguousarray(clusters, np.int32)
        kernel.add_rows(isa(), numbers, indexes, *self._tables(), self._sums, _SUM_FACTOR)

    def merge(self, other: "BinnedValues") -> None:
        assert other._slots.shape == self._slots.shape
        kernel.add_bins(other._slots, other._shifts, *self._tables())
        self._sums += other._sums

    def _columns_of(self, rows: np.ndarray) -> np.ndarray:
        """With each row's values next to each other, and not copied if they are so already."""
        first, last = self._columns[[0, -1]]
        if rows.strides[1] == rows.itemsize and (np.diff(self._columns) == 1).all():
            return rows[:, first : last + 1]
        return np.ascontiguousarray(rows.take(self._columns, axis=1))

    def _tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return self._slots, self._shifts, self._used, np.empty(self._slots.shape[1:])

    def column(self, index: int) -> BinnedColumn:
        """The one that has this place among `columns`."""
        tables = slice(index, None, len(self._columns))
        slots = self._slots[tables]
        with np.errstate(invalid="ignore"):
            means = self._sums[tables] / np.nansum(slots[..., -1], axis=1) / _SUM_FACTOR
        by_value = np.argsort(slots[..., 0], axis=1)
        slots = np.take_along_axis(slots, by_value[..., None], axis=1)
        is_used = slots[..., -1] > 0
        bins = Bins(np.nonzero(is_used)[0], *slots[is_used].T)
        return BinnedColumn(means, bins, _pooled(bins, self._shifts[tables].max()))


def _pooled(bins: Bins, shift: int) -> Bins:
    order = np.argsort(bins.low)
    low = bins.low[order]
    keys = low.view(np.uint64) >> np.uint64(shift)
    starts = np.flatnonzero(np.diff(keys, prepend=~keys[:1]))
    high = np.maximum.reduceat(bins.high[order], starts)
    counts = np.add.reduceat(bins.counts[order], starts)
    return Bins(np.zeros(len(starts), np.intp), low[starts], high, counts)
