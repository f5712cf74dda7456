"""The rows of each cluster that have each value of a category, in bounded memory.

The counts are exact while the values fit. Past that the rarest are forgotten, by the rule of Misra
and Gries, and no count falls short by more than the rows over the number of values that fit.
"""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from scalclust import arrow
from scalclust.models.counted import ColumnProfile, Frequencies, Reading

# Each pair is for few clusters and for very many. Between them the counts are what is bounded.
_HELD_VALUES, _HELD_COUNTS = (100, 10_000), 1 << 19
_LISTED_VALUES, _LISTED_COUNTS = (20, 200), 1 << 15
_LONGEST_VALUE = 200  # characters that a model keeps


class CommonValues:
    """The first value is always NULL."""

    def __init__(self, k: int) -> None:
        self._most = _bounded(_HELD_COUNTS // k, _HELD_VALUES)
        self.values = pa.nulls(1, pa.string())
        self.counts = np.zeros((1, k), np.int64)  # [value, cluster]
        self.shortfall = 0  # the most rows that any value's counts lack
        self._credit = np.zeros(1, np.int64)  # each one's rows, less what forgetting has cost it

    def add(self, array: pa.Array, clusters: np.ndarray) -> None:
        """`clusters` has each row's index, or -1."""
        codes = self._admit(array)
        if clusters.min() < 0:
            codes, clusters = codes[clusters >= 0], clusters[clusters >= 0]
        if len(self.values) == len(self.counts):  # no value is new, as in most batches
            self._credit += self._count(codes, clusters).sum(axis=1)
            return
        self._credit += np.bincount(codes, minlength=len(self._credit))
        codes = self._make_room()[codes]
        self._count(codes[codes >= 0], clusters[codes >= 0])

    def _count(self, codes: np.ndarray, clusters: np.ndarray) -> np.ndarray:
        """Returns what it has added to `counts`."""
        k = self.counts.shape[1]
        added = np.bincount(codes * k + clusters, minlength=self.counts.size).reshape(-1, k)
        self.counts += added
        return added

    def merge(self, other: "CommonValues") -> None:
        codes = self._admit(other.values)
        self._credit[codes] += other._credit
        self.shortfall += other.shortfall
        codes = self._make_room()[codes]
        self.counts[codes[codes >= 0]] += other.counts[codes >= 0]

    def _admit(self, array: pa.Array) -> np.ndarray:
        """Append the values that are new, and return the index of each of the array's."""
        known = len(self.values)
        encoded = pa.concat_arrays([self.values, array]).dictionary_encode(null_encoding="encode")
        self.values = encoded.dictionary
        self._credit = np.append(self._credit, np.zeros(len(self.values) - known, np.int64))
        return arrow.values(encoded.indices, np.int32)[known:]

    def _make_room(self) -> np.ndarray:
        """Forget values if there are too many. Returns the new index of each, or -1."""
        is_kept = np.ones(len(self.values), bool)
        if len(self.values) - 1 > self._most:
            toll = int(np.partition(self._credit[1:], -self._most - 1)[-self._most - 1])
            self._credit -= toll
            self.shortfall += toll
            is_kept[1:] = self._credit[1:] > 0
            self._credit = self._credit[is_kept]
            self.values = self.values.take(arrow.array_from_numpy(np.flatnonzero(is_kept)))
        known = len(self.counts)
        if len(is_kept) > known:
            kept = self.counts[is_kept[:known]]
            self.counts = np.pad(kept, ((0, len(self.values) - len(kept)), (0, 0)))
        return np.where(is_kept, is_kept.cumsum() - 1, -1)


def category_profile(
    name: str, is_fitted: bool, common: CommonValues, spelled: Callable[[str], str]
) -> ColumnProfile:
    """`spelled` gives a value as the model has it."""
    nulls, *counts = common.counts.astype(float)
    by_value: dict[str, np.ndarray] = {}
    for text, of_clusters in zip(common.values.to_pylist()[1:], counts, strict=True):
        # A value with fewer rows may be rarer than one that was forgotten.
        if of_clusters.sum() > common.shortfall:
            value = spelled(text)[:_LONGEST_VALUE]
            by_value[value] = by_value.get(value, 0) + of_clusters
    k = len(nulls)
    commonest_first = sorted(by_value, key=lambda value: (-by_value[value].sum(), value))
    listed = commonest_first[: _bounded(_LISTED_COUNTS // k, _LISTED_VALUES)]
    table = np.array([by_value[value] for value in listed]).reshape(len(listed), k)
    frequencies = Frequencies(listed, table.T)
    is_exact = not common.shortfall
    return ColumnProfile(name, Reading.CATEGORY, is_fitted, is_exact, nulls, None, frequencies)


def _bounded(number: int, bounds: tuple[int, int]) -> int:
    return min(max(number, bounds[0]), bounds[1])
