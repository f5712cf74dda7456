"""Sufficient statistics of groups of rows.

A summary is a group's weight, mean and centred second moments. Two summaries combine into exactly
the summary of all their rows, and everything else is built on that. Moments are centred because
plain sums of squares cancel on values like 1e9 +- 1. A row is a summary with no scatter, so the
same code serves rows, subclusters and clusters.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scalclust.kernels.moments import add_rows, merge_into, moments_by_label
from scalclust_ext.gaps import reimpute_rows

_GOLDEN_RATIO = (1 + 5**0.5) / 2


def pair_count(width: int) -> int:
    return width * (width - 1) // 2


def pair_index(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Where `Summaries.cross` holds the moment of features `high` and `low`, for high > low."""
    return high * (high - 1) // 2 + low


@dataclass(frozen=True, eq=False)
class Summaries:
    """A list of summaries, in the features' own units. It is never changed in place.

    `scatter` is sum w (x - mean)^2. `cross`, if kept, is sum w (x_a - mean_a)(x_b - mean_b) for
    a > b, row by row, so that a new feature only appends to it.
    """

    weight: np.ndarray  # [summary]
    mean: np.ndarray  # [summary, feature]
    scatter: np.ndarray  # [summary, feature]
    cross: np.ndarray | None = None  # [summary, pair of features]

    @classmethod
    def of_rows(cls, rows: np.ndarray, weights: np.ndarray, full: bool = False) -> "Summaries":
        """One summary for each row, sharing the rows' memory and taking none for the zeros."""
        count, width = rows.shape
        scatter = np.broadcast_to(0.0, rows.shape)
        cross = np.broadcast_to(0.0, (count, pair_count(width))) if full else None
        return cls(weights, rows, scatter, cross)

    @classmethod
    def empty(cls, width: int, full: bool = False) -> "Summaries":
        return cls.of_rows(np.empty((0, width)), np.empty(0), full)

    @classmethod
    def join(cls, parts: Sequence["Summaries"]) -> "Summaries":
        """The lists end to end."""
        non_empty = [part for part in parts if len(part)]
        if not non_empty:
            return parts[0]
        if len(non_empty) == 1:
            return non_empty[0]
        by_statistic = zip(*(part._arrays() for part in non_empty), strict=True)
        joined = [np.ascontiguousarray(np.concatenate(arrays)) for arrays in by_statistic]
        return cls(*joined)

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, which: slice | np.ndarray) -> "Summaries":
        if self.are_rows:
            return Summaries.of_rows(self.mean[which], self.weight[which], self.full)
        return Summaries(*(array[which] for array in self._arrays()))

    def _arrays(self) -> list[np.ndarray]:
        arrays = [self.weight, self.mean, self.scatter]
        return arrays if self.cross is None else [*arrays, self.cross]

    @property
    def are_rows(self) -> bool:
        """Whether `of_rows` made them. Its scatter is a single zero, and so has no strides."""
        return not any(self.scatter.strides)

    @property
    def width(self) -> int:
        return int(self.mean.shape[1])

    @property
    def full(self) -> bool:
        return self.cross is not None

    @property
    def variance(self) -> np.ndarray:
        return self.scatter / np.where(self.weight > 0, self.weight, 1)[:, None]

    def squared_radii(self, scale: np.ndarray) -> np.ndarray:
        """For each summary, its rows' mean squared distance from its mean."""
        radii: np.ndarray = (self.variance * scale**2).sum(axis=1)
        return radii

    def error(self, scale: np.ndarray) -> float:
        """The squared error of all their rows about their own means."""
        if self.are_rows:
            return 0.0
        return float((self.scatter.sum(axis=0) * scale**2).sum())

    def combine(self, labels: np.ndarray, count: int) -> "Summaries":
        """One summary for each label, of weight 0 if it has no member. Label -1 is left out."""
        labels = labels.astype(np.int32, copy=False)
        # The scatter of a group is that of its members' means, plus that inside each member.
        weight, mean, scatter, cross = moments_by_label(
            self.mean, self.weight, labels, count, self.full
        )
        if not self.are_rows:
            add_rows(self.scatter, labels, scatter)
            if self.cross is not None:
                add_rows(self.cross, labels, cross)
        return Summaries(weight, mean, scatter, cross if self.full else None)

    def total(self) -> "Summaries":
        return self.combine(np.zeros(len(self), np.int32), 1)

    def combine_onto(self, labels: np.ndarray, count: int, base: "Summaries") -> "Summaries":
        """As `combine`, with summary i of `base` added to that of label i."""
        new = self.combine(labels, count)
        cross = np.empty((count, 0)) if new.cross is None else new.cross
        merge_into(new.weight, new.mean, new.scatter, cross, base.weight[:count], base.mean)
        new.scatter[: len(base)] += base.scatter
        if base.cross is not None:
            cross[: len(base)] += base.cross
        return new

    def drawn(self, count: int) -> np.ndarray:
        """Indexes that stand evenly for the weight, so a heavy summary's comes several times."""
        ends = self.weight.cumsum()
        # Steps of the golden ratio fall in step with no pattern of the rows.
        offsets = np.arange(count) * _GOLDEN_RATIO % 1
        marks = (np.arange(count) + offsets) * (ends[-1] / count)
        return np.searchsorted(ends, marks, side="right").clip(max=len(self) - 1)

    def thinned(self, shares: np.ndarray) -> "Summaries":
        """Each with this share of its weight, and without those that are left with none."""
        weight = self.weight * shares
        if self.are_rows:
            return Summaries.of_rows(self.mean, weight, self.full).occupied()
        cross = None if self.cross is None else self.cross * shares[:, None]
        return Summaries(weight, self.mean, self.scatter * shares[:, None], cross).occupied()

    def occupied(self) -> "Summaries":
        """Without those of weight 0."""
        return self if self.weight.all() else self[self.weight > 0]

    def without_cross(self) -> "Summaries":
        return Summaries(self.weight, self.mean, self.scatter)

    def select(self, features: np.ndarray) -> "Summaries":
        """The features at these indexes. Index -1 is a new feature that has been 0 so far."""
        if np.array_equal(features, np.arange(self.width)):
            return self
        mean = _take(self.mean, features)
        if self.are_rows:
            return Summaries.of_rows(mean, self.weight, self.full)
        cross = None if self.cross is None else _take(self.cross, _pairs_of(features))
        return Summaries(self.weight, mean, _take(self.scatter, features), cross)

    def widened(self, width: int) -> "Summaries":
        """With new features appended, up to this width."""
        features = np.arange(width)
        features[self.width :] = -1
        return self.select(features)

    def scatter_matrices(self) -> np.ndarray:
        """`scatter` and `cross` as a symmetric matrix for each summary."""
        matrices = np.zeros((len(self), self.width, self.width))
        diagonal = np.arange(self.width)
        matrices[:, diagonal, diagonal] = self.scatter
        if self.cross is not None:
            high, low = np.tril_indices(self.width, -1)
            matrices[:, high, low] = self.cross
            matrices[:, low, high] = self.cross
        return matrices

    def reimputed(
        self, numbers: np.ndarray, flags: np.ndarray, old: np.ndarray, new: np.ndarray
    ) -> "Summaries":
        """As if the gaps in `numbers` had been imputed with `new` and not `old`. This is exact.

        With z the missing flag, x' = x + (new - old) z. Where z is 1, x is `old`, so the cross
        moment of x and z is w mean(z) (old - mean(x)), and need not be stored.
        """
        mean = self.mean.copy()
        if self.are_rows:
            reimpute_rows(mean, numbers, flags, new)
            return Summaries.of_rows(mean, self.weight, self.full)
        shift = new - old
        missing_share = self.mean[:, flags]
        moved_mean = self.mean[:, numbers] + shift * missing_share
        mean[:, numbers] = np.where(missing_share == 1, new, moved_mean)

        cross_with_flag = self.weight[:, None] * missing_share * (old - self.mean[:, numbers])
        added = 2 * shift * cross_with_flag + shift**2 * self.scatter[:, flags]
        scatter = self.scatter.copy()
        scatter[:, numbers] = np.maximum(scatter[:, numbers] + added, 0)
        if self.cross is None:
            return Summaries(self.weight, mean, scatter)

        # The same linear map, on the rows and then on the columns of each matrix.
        matrices = self.scatter_matrices()
        matrices[:, numbers] += shift[:, None] * matrices[:, flags]
        matrices[:, :, numbers] += shift * matrices[:, :, flags]
        high, low = np.tril_indices(self.width, -1)
        return Summaries(self.weight, mean, scatter, np.ascontiguousarray(matrices[:, high, low]))


def _pairs_of(features: np.ndarray) -> np.ndarray:
    """For each pair of the selected features, its index in `cross`, or -1 if one is new."""
    rows, columns = np.tril_indices(len(features), -1)
    high = np.maximum(features[rows], features[columns])
    low = np.minimum(features[rows], features[columns])
    return np.where(low < 0, -1, pair_index(high, low))


def _take(array: np.ndarray, indexes: np.ndarray) -> np.ndarray:
    """Those entries of each summary, with 0 for index -1."""
    if not array.shape[1]:
        return np.zeros((len(array), len(indexes)))
    taken = np.take(array, indexes, axis=1)
    taken[:, indexes < 0] = 0
    return taken
