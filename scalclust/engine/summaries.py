"""Sufficient statistics of groups of rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scalclust.kernels.moments import add_rows, merge_into, moments_by_label


def pair_count(width: int) -> int:
    return width * (width - 1) // 2


@dataclass(frozen=True, eq=False)
class Summaries:
    """Weight, mean and centred second moments, in the features' own units. Never changed in place.

    `scatter` is sum w (x - mean)^2. `cross`, if kept, is sum w (x_a - mean_a)(x_b - mean_b) for
    a > b, row by row, so that a new feature only appends to it.
    """

    weight: np.ndarray
    mean: np.ndarray
    scatter: np.ndarray
    cross: np.ndarray | None = None

    @classmethod
    def of_rows(cls, rows: np.ndarray, weights: np.ndarray, full: bool = False) -> "Summaries":
        """One summary for each row, sharing the rows' memory and taking none for the zeros."""
        cross = np.broadcast_to(0.0, (len(rows), pair_count(rows.shape[1]))) if full else None
        return cls(weights, rows, np.broadcast_to(0.0, rows.shape), cross)

    @classmethod
    def empty(cls, width: int, full: bool = False) -> "Summaries":
        return cls.of_rows(np.empty((0, width)), np.empty(0), full)

    @classmethod
    def join(cls, parts: Sequence["Summaries"]) -> "Summaries":
        filled = [part for part in parts if len(part)]
        if len(filled) < 2:
            return filled[0] if filled else parts[0]
        columns = zip(*(part._arrays() for part in filled), strict=True)
        return cls(*(np.ascontiguousarray(np.concatenate(arrays)) for arrays in columns))

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, which: slice | np.ndarray) -> "Summaries":
        if self._are_rows:
            return Summaries.of_rows(self.mean[which], self.weight[which], self.full)
        return Summaries(*(array[which] for array in self._arrays()))

    def _arrays(self) -> list[np.ndarray]:
        return [a for a in (self.weight, self.mean, self.scatter, self.cross) if a is not None]

    @property
    def _are_rows(self) -> bool:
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

    def error(self, scale: np.ndarray) -> float:
        """The squared error of all their rows about their own means."""
        return 0.0 if self._are_rows else float((self.scatter.sum(axis=0) * scale**2).sum())

    def combine(self, labels: np.ndarray, count: int) -> "Summaries":
        """One summary for each label, of weight 0 if it has no member. Label -1 is left out."""
        labels = labels.astype(np.int32, copy=False)
        weight, mean, scatter, cross = moments_by_label(
            self.mean, self.weight, labels, count, self.full
        )
        if not self._are_rows:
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

    def occupied(self) -> "Summaries":
        return self if self.weight.all() else self[self.weight > 0]

    def without_cross(self) -> "Summaries":
        return Summaries(self.weight, self.mean, self.scatter)

    def features(self, indexes: np.ndarray) -> "Summaries":
        """These features in this order. Index -1 is a new feature that has been 0 so far."""
        if np.array_equal(indexes, np.arange(self.width)):
            return self
        if self._are_rows:
            return Summaries.of_rows(_columns(self.mean, indexes), self.weight, self.full)
        cross = None
        if self.cross is not None:
            a, b = (indexes[side] for side in np.tril_indices(len(indexes), -1))
            high, low = np.maximum(a, b), np.minimum(a, b)
            cross = _columns(self.cross, np.where(low < 0, -1, high * (high - 1) // 2 + low))
        return Summaries(
            self.weight, _columns(self.mean, indexes), _columns(self.scatter, indexes), cross
        )

    def widened(self, width: int) -> "Summaries":
        indexes = np.arange(width)
        return self.features(np.where(indexes < self.width, indexes, -1))

    def scatter_matrices(self) -> np.ndarray:
        matrices = np.zeros((len(self), self.width, self.width))
        diagonal, (a, b) = np.arange(self.width), np.tril_indices(self.width, -1)
        matrices[:, diagonal, diagonal] = self.scatter
        if self.cross is not None:
            matrices[:, a, b] = matrices[:, b, a] = self.cross
        return matrices

    def refilled(
        self, numbers: np.ndarray, flags: np.ndarray, old: np.ndarray, new: np.ndarray
    ) -> "Summaries":
        """As if missing numbers had been filled with `new` and not `old`. This is exact.

        With z the missing flag, x' = x + (new - old) z. Where z is 1, x is `old`, so the cross
        moment of x and z is w mean(z) (old - mean(x)), and need not be stored.
        """
        shift, share = new - old, self.mean[:, flags]
        mean, scatter = self.mean.copy(), self.scatter.copy()
        joint = self.weight[:, None] * share * (old - self.mean[:, numbers])
        moved = 2 * shift * joint + shift**2 * self.scatter[:, flags]
        scatter[:, numbers] = np.maximum(scatter[:, numbers] + moved, 0)
        mean[:, numbers] = np.where(share == 1, new, mean[:, numbers] + shift * share)
        if self.cross is None:
            return Summaries(self.weight, mean, scatter)
        matrices = self.scatter_matrices()
        matrices[:, numbers] += shift[:, None] * matrices[:, flags]
        matrices[:, :, numbers] += shift * matrices[:, :, flags]
        a, b = np.tril_indices(self.width, -1)
        return Summaries(self.weight, mean, scatter, np.ascontiguousarray(matrices[:, a, b]))


def _columns(array: np.ndarray, indexes: np.ndarray) -> np.ndarray:
    if not array.shape[1]:
        return np.zeros((len(array), len(indexes)))
    taken = np.take(array, indexes, axis=1)
    taken[:, indexes < 0] = 0
    return taken
