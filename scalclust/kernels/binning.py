"""The values of some columns in each cluster, held in a bounded number of bins.

While a cluster has few distinct values, each has a bin of its own. Past that, values share a bin if
their leading bits agree. That needs no range to be known ahead, and suits any scale.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scalclust.kernels.machine import chunks, parallel
from scalclust_ext import bins as kernel

# Values are summed at this scale, so that no sum overflows. A power of two loses no digit.
_SUM_FACTOR = 2.0**-64
_BIN_FIELDS = 3  # low, high and count
# The rest of a pass drives the bins out of the cache, and fetching them costs more than counting.
# So rows wait, and are then binned a column at a time.
_MOST_WAITING_ROWS, _MOST_WAITING_VALUES = 100_000, 1_500_000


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
        self._k = k
        self._waiting: tuple[np.ndarray, np.ndarray] | None = None  # [column, row], and clusters
        self._waiting_rows = 0
        tables = k * len(columns)
        self._slots = np.zeros((tables, slots, _BIN_FIELDS))
        self._shifts = np.zeros(tables, np.int32)
        self._used = np.zeros(tables, np.int32)
        self._sums = np.zeros(tables)

    def add(self, rows: np.ndarray, clusters: np.ndarray) -> None:
        """`clusters` has each row's index, or -1. Values that are not finite are passed over."""
        assert len(rows) == len(clusters) and self._columns.max() < rows.shape[1]
        room = min(_MOST_WAITING_ROWS, _MOST_WAITING_VALUES // len(self._columns))
        if self._waiting is None:
            self._waiting = np.empty((len(self._columns), room)), np.empty(room, np.int32)
        values, indexes = self._waiting
        for part in chunks(len(rows), room):
            count = len(clusters[part])
            if self._waiting_rows + count > room:
                self._catch_up()
            start = self._waiting_rows
            kernel.copy_columns(rows[part], self._columns, values, start)
            indexes[start : start + count] = clusters[part]
            self._waiting_rows += count

    def merge(self, other: "BinnedValues") -> None:
        assert other._slots.shape == self._slots.shape
        other._catch_up()
        kernel.add_bins(other._slots, other._shifts, *self._tables(slice(None)))
        self._sums += other._sums

    def __getstate__(self) -> dict[str, Any]:
        """No row goes with it."""
        self._catch_up()
        return vars(self) | {"_waiting": None}

    def _catch_up(self) -> None:
        if self._waiting_rows:
            parallel(self._bin_waiting, range(len(self._columns)))
        self._waiting_rows = 0

    def _bin_waiting(self, index: int) -> None:
        assert self._waiting
        values, clusters = self._waiting
        own, rows = self._of_column(index), slice(self._waiting_rows)
        tables, sums = self._tables(own), self._sums[own]
        kernel.add_values(values[index, rows], clusters[rows], *tables, sums, _SUM_FACTOR)

    def _of_column(self, index: int) -> slice:
        return slice(index * self._k, (index + 1) * self._k)

    def _tables(self, tables: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        spare = np.empty(self._slots.shape[1:])
        return self._slots[tables], self._shifts[tables], self._used[tables], spare

    def column(self, index: int) -> BinnedColumn:
        """The one that has this place among `columns`."""
        self._catch_up()
        tables = self._of_column(index)
        slots = self._slots[tables]
        with np.errstate(invalid="ignore"):
            means = self._sums[tables] / slots[..., -1].sum(axis=1) / _SUM_FACTOR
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
