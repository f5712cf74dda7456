"""A column's values in each cluster, held in a bounded number of bins.

While a cluster has few distinct values, each has a bin of its own. Past that, values share a bin if
their leading bits agree. That needs no range to be known ahead, and suits any scale.
"""

from typing import NamedTuple

import numpy as np

from scalclust_ext import binning

# Values are summed at this scale, so that no sum overflows. A power of two loses no digit.
_SUM_FACTOR = 2.0**-64
_BIN_FIELDS = 3  # as in `Bins`


class Bins(NamedTuple):
    """In order of cluster, and then of value."""

    clusters: np.ndarray
    low: np.ndarray  # the least value in each
    high: np.ndarray
    counts: np.ndarray


class BinnedValues:
    """Its bins do not depend on the order of the rows, or on how they were shared out."""

    def __init__(self, clusters: int, slots: int) -> None:
        """`slots` is a power of two, and twice the most bins that a cluster may have."""
        self._slots = np.zeros((clusters, slots, _BIN_FIELDS))
        self._shifts = np.zeros(clusters, np.int32)
        self._used = np.zeros(clusters, np.int32)
        self._sums = np.zeros(clusters)

    def add(self, values: np.ndarray, clusters: np.ndarray) -> None:
        """`clusters` has each row's index, or -1. Values that are not finite are passed over."""
        assert len(values) == len(clusters)
        binning.add_values(values, clusters, *self._tables(), self._sums, _SUM_FACTOR)

    def merge(self, other: "BinnedValues") -> None:
        assert other._slots.shape == self._slots.shape
        binning.add_bins(other._slots, other._shifts, *self._tables())
        self._sums += other._sums

    def _tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        spare = np.empty(self._slots.shape[1:])
        return self._slots, self._shifts, self._used, spare

    def means(self) -> np.ndarray:
        """Of each cluster, with NaN for one that has no value."""
        counts = self._slots[..., -1].sum(axis=1)
        with np.errstate(invalid="ignore"):
            means: np.ndarray = self._sums / counts / _SUM_FACTOR
        return means

    def bins(self) -> Bins:
        clusters, slots = np.nonzero(self._slots[..., -1])
        found = self._slots[clusters, slots]
        order = np.lexsort((found[:, 0], clusters))
        return Bins(clusters[order], *found[order].T)

    def pooled(self, bins: Bins) -> Bins:
        """Its `bins` as those of one cluster, each as wide as the widest of any."""
        order = np.argsort(bins.low)
        low = bins.low[order]
        keys = low.view(np.uint64) >> np.uint64(self._shifts.max())
        _, starts = np.unique(keys, return_index=True)
        starts.sort()
        high = np.maximum.reduceat(bins.high[order], starts)
        counts = np.add.reduceat(bins.counts[order], starts)
        return Bins(np.zeros(len(starts), np.intp), low[starts], high, counts)
