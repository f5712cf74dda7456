"""A sample's columns cut into bins, and the best set of bins along each.

Every function here is given the gain of each bin, [axis, bin], and marks the bins to take.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scalclust.features.layout import Input
from scalclust.models.rules.rule import circle_of
from scalclust.models.rules.sample import Sample

BINS = 128
# The last bin holds a number's NULLs, or those of a category's values that are too rare to name.
REST = BINS - 1
_MOST_NAMED = 6  # values of a category in one condition
_TAILS = 2 ** np.arange(7)  # places from either end, where a small cluster may lie
_EVEN_CUTS = REST // 2 - len(_TAILS)


@dataclass(frozen=True, eq=False)
class Axis:
    column: Input
    bins: np.ndarray  # of each row
    values: np.ndarray  # of each row, for a number
    levels: tuple[str | None, ...] = ()  # of each bin, for a category

    @classmethod
    def of(cls, sample: Sample, column: Input) -> "Axis":
        return cls._of_category(sample, column) if column.categorical else cls._of(sample, column)

    @classmethod
    def _of(cls, sample: Sample, column: Input) -> "Axis":
        values = sample.values(column)
        is_missing = np.isnan(values)
        order = np.argsort(np.where(is_missing, np.inf, values))[: len(values) - is_missing.sum()]
        ordered = values[order]
        starts = np.searchsorted(ordered, _cuts(ordered))
        bins = np.full(len(values), REST, np.uint8)
        bins[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))
        return cls(column, bins, values)

    @classmethod
    def _of_category(cls, sample: Sample, column: Input) -> "Axis":
        span, places = sample.layout.spans[column.name], sample.levels(column)
        weights = np.bincount(places, sample.weights, len(span))
        commonest = np.argsort(-weights, kind="stable")[:REST]
        bin_of_place = np.full(len(span), REST, np.uint8)
        bin_of_place[commonest] = np.arange(len(commonest))
        parts = [sample.layout.features[index].part for index in span[commonest]]
        levels = tuple(None if part is None else str(part) for part in parts)
        return cls(column, bin_of_place[places], np.empty(0), levels)


def _cuts(ordered: np.ndarray) -> np.ndarray:
    """The lowest value of each bin. Half go by distinct values, for a column of mostly zeros."""
    distinct = np.unique(ordered)
    tails = _TAILS[len(distinct) > _TAILS]
    cuts = [_evenly(ordered), _evenly(distinct), distinct[tails], distinct[-tails]]
    return np.unique(np.concatenate(cuts))


def _evenly(ordered: np.ndarray) -> np.ndarray:
    count = min(len(ordered), _EVEN_CUTS)
    picked: np.ndarray = ordered[np.arange(count) * len(ordered) // max(count, 1)]
    return picked


class Axes:
    def __init__(self, axes: list[Axis]) -> None:
        self.all = axes
        self._is_category = np.array([axis.column.categorical for axis in axes])
        self._is_circle = np.array([circle_of(axis.column) is not None for axis in axes])

    @cached_property
    def _cells(self) -> np.ndarray:
        """[row, axis]: where the row falls in a flattened histogram."""
        bins = np.stack([axis.bins for axis in self.all], axis=1)
        cells: np.ndarray = bins + BINS * np.arange(len(self.all))
        return cells

    def histogram(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weight of these rows in each bin. `weights` are those of all rows."""
        count = len(self.all)
        repeated = np.repeat(weights[rows], count)
        sums = np.bincount(self._cells[rows].ravel(), repeated, count * BINS)
        return sums.reshape(count, BINS)

    def best_bins(self, gains: np.ndarray) -> np.ndarray:
        taken = np.empty(gains.shape, bool)
        taken[:, :REST] = _best_runs(gains[:, :REST])
        taken[:, REST] = gains[:, REST] > 0
        if self._is_circle.any():
            taken[self._is_circle, :REST] = _best_arcs(gains[self._is_circle, :REST])
        if self._is_category.any():
            taken[self._is_category] = _best_sets(gains[self._is_category])
        return taken


def _best_runs(gains: np.ndarray) -> np.ndarray:
    """Neighbouring bins, at least one, with the highest sum."""
    ends = gains.cumsum(axis=1)
    starts = ends - gains
    last = (ends - np.minimum.accumulate(starts, axis=1)).argmax(axis=1)[:, None]
    bins = np.arange(gains.shape[1])
    first = np.where(bins <= last, starts, np.inf).argmin(axis=1)[:, None]
    taken: np.ndarray = (first <= bins) & (bins <= last)
    return taken


def _best_arcs(gains: np.ndarray) -> np.ndarray:
    """On a circle, all but the worst run is a run too."""
    return _better_of(gains, _best_runs(gains), ~_best_runs(-gains))


def _best_sets(gains: np.ndarray) -> np.ndarray:
    """A few values, or all but a few."""
    return _better_of(gains, _most_gainful(gains), ~_most_gainful(-gains))


def _most_gainful(gains: np.ndarray) -> np.ndarray:
    best = np.argsort(-gains[:, :REST], axis=1, kind="stable")[:, :_MOST_NAMED]
    taken = np.zeros(gains.shape, bool)
    np.put_along_axis(taken, best, True, axis=1)
    taken &= gains > 0
    return taken


def _better_of(gains: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    is_better = (gains * second).sum(axis=1) > (gains * first).sum(axis=1)
    return np.where(is_better[:, None], second, first)


def named_bins(gains: np.ndarray, slack: float) -> tuple[np.ndarray, bool]:
    """The bins that a category's condition names, and whether it takes all but those.

    `gains` are of one axis. The shorter list wins, unless it loses more than `slack`.
    """
    wanted = _most_gainful(np.where(gains > slack, gains, 0)[None])[0]
    unwanted = _most_gainful(np.where(-gains > slack, -gains, 0)[None])[0]
    lead = gains[~unwanted].sum() - gains[wanted].sum()
    is_shorter = unwanted.sum() < wanted.sum()
    is_negated = lead > (-slack if is_shorter else slack) or not wanted.any()
    return np.flatnonzero(unwanted if is_negated else wanted), bool(is_negated)
