"""For each cluster, the box of at most four sides that has the highest F1.

The search adds the best condition, and then replaces each in turn by the best given the others.
F1 is a ratio, 2 hits / (rows taken + rows in the cluster). To beat a value f of it, the sum of
2 - f over the hits and -f over the others must rise. That sum is of each row's own *gain*, so the
best range of a column is the run of bins with the highest sum (Dinkelbach's method).
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from scalclust.engine.summariser import SummaryState
from scalclust.features.layout import Input
from scalclust.models.predictor import Predictor
from scalclust.models.rules.axes import BINS, Axes, Axis, named_bins
from scalclust.models.rules.bounds import round_range
from scalclust.models.rules.rule import MOST_CONDITIONS, Choice, Condition, Range, Rule
from scalclust.models.rules.sample import Sample, sample_of
from scalclust.models.separation import ranked_columns
from scalclust.table import Kind

# These bound the time. The largest clusters get rules, on the columns that separate them most.
_MOST_RULES, _MOST_COLUMNS = 200, 40
_RATIO_STEPS = 3
_MOST_ROUNDS = 3
# In F1: what a condition must add to be worth reading, and what a simpler one may cost.
_WORTH_READING, _SLACK = 0.005, 0.003
_ROUNDING = 1e-9


class _Side(NamedTuple):
    axis: int
    covered: np.ndarray  # marks the rows that it lets through


def find_rules(state: SummaryState, predictor: Predictor) -> list[Rule | None]:
    """In the order of the clusters. None for one that has no rule."""
    rules: list[Rule | None] = [None] * len(predictor.ids)
    columns = _columns_for_rules(predictor)
    if not columns:
        return rules
    sample = sample_of(state, predictor)
    axes = Axes([Axis.of(sample, column) for column in columns])
    of_all = axes.histogram(np.arange(len(sample.weights)), sample.weights)
    sizes = np.bincount(sample.winners, sample.weights, len(rules))
    for index in np.argsort(-sizes, kind="stable")[:_MOST_RULES]:
        if sizes[index]:
            rules[index] = _Search(sample, axes, of_all, index).rule()
    return rules


def _columns_for_rules(predictor: Predictor) -> list[Input]:
    """An element of a vector means nothing to a reader, and a direction has no ranges."""
    if predictor.layout.cosine:
        return []
    ranked = [column for column, _ in ranked_columns(predictor.geometry, predictor.clusters)]
    return [column for column in ranked if column.kind is not Kind.VECTOR][:_MOST_COLUMNS]


class _Search:
    """For one cluster."""

    def __init__(self, sample: Sample, axes: Axes, of_all: np.ndarray, cluster: int) -> None:
        self._axes = axes
        self._of_all = of_all
        self._weights = sample.weights
        self._is_member = sample.winners == cluster
        self._member_weights = self._weights * self._is_member
        self._size = self._member_weights.sum()

    def rule(self) -> Rule:
        sides = self._pruned(self._improved(self._grown([])))
        conditions: dict[int, Condition] = {}
        for place, side in enumerate(sides):
            conditions[side.axis], sides[place] = self._rounded(side, _without(sides, place))
        sides = self._pruned(sides)
        kept = [conditions[axis] for axis in sorted(side.axis for side in sides)]
        hits, taken = self._totals(sides)
        return Rule(
            ranges=tuple(each for each in kept if isinstance(each, Range)),
            choices=tuple(each for each in kept if isinstance(each, Choice)),
            precision=min(hits / taken, 1.0) if taken else 0.0,
            recall=min(float(hits / self._size), 1.0),
        )

    def _grown(self, sides: list[_Side]) -> list[_Side]:
        while len(sides) < min(MOST_CONDITIONS, len(self._axes.all)):
            side, score = self._best_side(sides)
            if score < self._score(sides) + _ROUNDING:
                break
            sides = [*sides, side]
        return sides

    def _improved(self, sides: list[_Side]) -> list[_Side]:
        score = self._score(sides)
        for _ in range(_MOST_ROUNDS):
            before = score
            for place in range(len(sides)):
                side, new_score = self._best_side(_without(sides, place))
                if new_score > score:
                    sides[place], score = side, new_score
            if score < before + _SLACK:
                break
            sides = self._grown(sides)
            score = self._score(sides)
        return sides

    def _pruned(self, sides: list[_Side]) -> list[_Side]:
        while sides:
            fewer = max((_without(sides, place) for place in range(len(sides))), key=self._score)
            score = self._score(sides)
            if self._score(fewer) < score * (1 - _WORTH_READING):
                break
            sides = fewer
        return sides

    def _best_side(self, others: list[_Side]) -> tuple[_Side, float]:
        """On an axis that the others do not use, and the F1 of them all."""
        axes, inside = self._axes, self._inside(others)
        hits = axes.histogram(np.flatnonzero(inside & self._is_member), self._weights)
        rows = self._of_all
        if others:
            rows = hits + axes.histogram(np.flatnonzero(inside & ~self._is_member), self._weights)
        scores = 2 * hits.sum(axis=1) / (rows.sum(axis=1) + self._size)
        for _ in range(_RATIO_STEPS):
            taken = axes.best_bins(2 * hits - scores[:, None] * rows)
            scores = 2 * (hits * taken).sum(axis=1) / ((rows * taken).sum(axis=1) + self._size)
        scores[[side.axis for side in others]] = -1
        best = int((scores >= scores.max() - _ROUNDING).argmax())
        return _Side(best, taken[best].take(axes.all[best].bins)), float(scores[best])

    def _rounded(self, side: _Side, others: list[_Side]) -> tuple[Condition, _Side]:
        axis, rows = self._axes.all[side.axis], np.flatnonzero(self._inside(others))
        hits, taken = self._totals([*others, side])
        score = 2 * hits / (taken + self._size)
        gains = 2 * self._member_weights[rows] - score * self._weights[rows]
        slack = _SLACK * 2 * hits
        if not axis.column.categorical:
            found = round_range(axis.column, axis.values[rows], gains, slack)
            return found, side._replace(covered=found.covers(axis.values))
        named, negated = named_bins(np.bincount(axis.bins[rows], gains, BINS), slack)
        choice = Choice(axis.column.name, tuple(axis.levels[each] for each in named), negated)
        return choice, side._replace(covered=np.isin(axis.bins, named) != negated)

    def _inside(self, sides: Iterable[_Side]) -> np.ndarray:
        inside = np.ones(len(self._weights), bool)
        for side in sides:
            inside &= side.covered
        return inside

    def _totals(self, sides: list[_Side]) -> tuple[float, float]:
        """The weight of the cluster's rows in the box, and of all in it."""
        rows = np.flatnonzero(self._inside(sides))
        return float(self._member_weights[rows].sum()), float(self._weights[rows].sum())

    def _score(self, sides: list[_Side]) -> float:
        hits, taken = self._totals(sides)
        return float(2 * hits / (taken + self._size))


def _without(sides: list[_Side], place: int) -> list[_Side]:
    return sides[:place] + sides[place + 1 :]
