"""The accumulator that counts the rows which meet each cluster's rule, as its SQL would."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from scalclust.features.encoding import Coded, coded_categories
from scalclust.features.layout import Layout
from scalclust.kernels.machine import chunks
from scalclust.labels.accumulator import Accumulator, LabelledRows
from scalclust.models.counted import Counted, RuleCounts
from scalclust.models.rules.rule import Choice, Rule, as_compared
from scalclust.table import Batch

_ROWS_IN_CACHE = 1024  # while their columns are copied out, one after another


class RuleCounter(Accumulator):
    """Rows that got no label are not counted."""

    def __init__(self, layout: Layout, rules: Sequence[Rule | None]) -> None:
        self._layout = layout
        self._rules = rules
        self._columns = {each.column for rule in rules if rule for each in rule.conditions}
        self._met = np.zeros(len(rules))
        self._hits = np.zeros(len(rules))

    def blank(self) -> Self:
        return type(self)(self._layout, self._rules)

    def add(self, rows: LabelledRows) -> None:
        numbers, categories = self._numbers(rows.fitted), self._categories(rows.fitted)
        is_labelled = rows.clusters >= 0
        for index, rule in enumerate(self._rules):
            if rule is None:
                continue
            meets = is_labelled.copy()
            for each in rule.ranges:
                meets &= each.covers(numbers[each.column])
            for choice in rule.choices:
                meets &= _admitted(choice, categories[choice.column])
            self._met[index] += np.count_nonzero(meets)
            self._hits[index] += np.count_nonzero(meets & (rows.clusters == index))

    def merge(self, other: Self) -> None:
        self._met += other._met
        self._hits += other._hits

    def added_to(self, counted: Counted) -> Counted:
        return replace(counted, rules=RuleCounts(self._met, self._hits))

    def _numbers(self, batch: Batch) -> dict[str, np.ndarray]:
        columns = [each for each in self._layout.numeric_inputs if each.name in self._columns]
        places = [self._layout.number_spans[each.name][0] for each in columns]
        by_column = np.empty((len(places), len(batch)))
        for rows in chunks(len(batch), _ROWS_IN_CACHE):
            by_column[:, rows] = batch.numbers[rows].T[places]
        pairs = zip(columns, by_column, strict=True)
        return {column.name: as_compared(column, values) for column, values in pairs}

    def _categories(self, batch: Batch) -> dict[str, Coded]:
        names = self._layout.categories
        if self._columns.isdisjoint(names):
            return {}
        return dict(zip(names, coded_categories(self._layout, batch), strict=True))


def _admitted(choice: Choice, coded: Coded) -> np.ndarray:
    return np.array([choice.admits(text) for text in coded.texts]).take(coded.codes)
