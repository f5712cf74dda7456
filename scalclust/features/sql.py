"""A row's features in SQL, as `encoding` makes them in Python.

PostgreSQL raises on overflow and underflow, and MySQL on overflow, where Python would give infinity
or 0. So a number is kept within bounds at which it is already nothing, or everything, beside the
others. That changes no label.
"""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from scalclust.expressions import Stage, balanced
from scalclust.features.category_sql import level_code
from scalclust.features.layout import Input, Layout, Treated
from scalclust.features.treatments import Clip
from scalclust.features.units import own_spreads, treated
from scalclust.table import Column, Kind

if TYPE_CHECKING:
    from scalclust.databases.scoring import Scoring

# In units of a feature's scale. Sums of squares of values in between stay in range.
TINY, HUGE = 1e-60, 1e140
_LARGEST = sys.float_info.max
# Past this a square is infinite in Python, which then cannot tell clusters apart.
_OVERFLOWING = 1.4e154
# Names in the stages.
COMPLETE = "scalclust_complete"  # NULL for a row that gets no label
FAR = "scalclust_far"  # 1 for a row whose every squared distance overflows
_LENGTH = "scalclust_length"


def code_name(index: int) -> str:
    """The name, in the stages, of a row's place among the levels of the index-th category."""
    return f"scalclust_code{index}"


def flushed(values: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Constants under the same lower bound as the features."""
    return np.where(np.abs(values) * scales < TINY, 0.0, values)


class FeatureSql:
    """Over the source named `alias`, in which `columns` are the layout's inputs."""

    def __init__(
        self, scoring: "Scoring", layout: Layout, columns: Mapping[str, Column], alias: str
    ) -> None:
        self.scoring = scoring
        self.layout = layout
        self.real = scoring.real
        self._columns = columns
        self._alias = alias
        self._arrays: Stage = {}  # each vector column, unpacked once
        self._values: list[str] = []  # each number as the source has it
        for each in layout.numeric_inputs:
            column = columns[each.name]
            if each.kind is Kind.VECTOR:
                array = f"scalclust_array{len(self._arrays)}"
                self._arrays[array] = scoring.array_of(column, self._reference(column))
                self._values += [f"{array}[{element + 1}]" for element in range(each.width)]
            else:
                self._values.append(scoring.dialect.number(column, self._reference(column)))
        required = layout.required & (layout.nulls != "mean")
        self._required = np.unique(layout.origins[required])
        self._is_bounded = np.zeros(layout.number_count, bool)  # by feature
        for group in layout.treated:
            self._is_bounded[group.features] = any(each.is_bounded for each in group.treatments)

    @property
    def may_skip(self) -> bool:
        """Whether some rows get no label. If so, the stages have COMPLETE."""
        return bool(self._required.size)

    def stages(
        self, scales: np.ndarray, least_scales: np.ndarray | None = None
    ) -> tuple[list[Stage], dict[int, str]]:
        """The stages, and the SQL that then stands for each number whose scale is not 0.

        `scales` is the most that each number is multiplied by. If `least_scales` gives the least,
        the stages have FAR.
        """
        used = np.flatnonzero(scales).tolist()
        imputed = [self.real(value) for value in flushed(self.layout.imputed, scales)]
        inner_scales = np.ones(len(scales)) if self.layout.cosine else scales
        cleaned, treated_sql = self._treated(inner_scales)
        stages = [self._arrays, cleaned]

        def feature(index: int, otherwise: str) -> str:
            if index in treated_sql:
                return f"coalesce({treated_sql[index]}, {otherwise})"
            return self._number(index, inner_scales[index], otherwise)

        if self.layout.cosine:
            bounded = [feature(i, "NULL") for i in range(len(scales))]
            stage, elements = self.scoring.numbers("scalclust_v", bounded)
            stages += [stage, {_LENGTH: self._length(elements)}]
            values = [self._of_unit_row(elements[i], scales[i], imputed[i]) for i in used]
        else:
            values = [feature(i, imputed[i]) for i in used]
        last, names = self.scoring.numbers("scalclust_x", values)
        if least_scales is not None:
            may_overflow = [] if self.layout.cosine else used  # a unit row is never far
            last[FAR] = self._far({i: least_scales[i] for i in may_overflow})
        for index, fitted in enumerate(self.layout.category_inputs):
            last[code_name(index)] = self._code(fitted)
        if self.may_skip:
            present = [self._is_finite(self._values[i]) for i in self._required]
            if self.layout.cosine:
                present.append(f"{_LENGTH} IS NOT NULL")
            last[COMPLETE] = f"CASE WHEN {balanced(present, 'AND')} THEN 1 END"
        stages.append(last)
        return [stage for stage in stages if stage], dict(zip(used, names, strict=True))

    def _reference(self, column: Column) -> str:
        return f"{self._alias}.{self.scoring.dialect.quote(column.name)}"

    def _is_finite(self, sql: str) -> str:
        # Where NaN exists it sorts above every number.
        return f"abs({sql}) <= {self.real(_LARGEST)}"

    def _number(self, index: int, scale: float, imputed: str) -> str:
        """A feature that has no treatment: its number within its bounds, or else `imputed`."""
        sql, real = self._values[self.layout.origins[index]], self.real
        bound = real(HUGE / scale)
        cases = {
            f"abs({sql}) < {real(TINY / scale)}": real(0),
            f"abs({sql}) <= {bound}": sql,
            self._is_finite(sql): f"sign({sql}) * {bound}",
        }
        listed = " ".join(f"WHEN {condition} THEN {value}" for condition, value in cases.items())
        return f"CASE {listed} ELSE {imputed} END"

    def _treated(self, scales: np.ndarray) -> tuple[Stage, dict[int, str]]:
        """A stage of the numbers that have treatments, and their features, NULL where missing."""
        layout = self.layout
        groups = [group for group in layout.treated if scales[group.features].any()]
        at_zero = treated(layout, np.zeros(len(self._values)))
        # How far a number must be from 0 to move its features by TINY.
        least = own_spreads(layout, at_zero, TINY / np.where(scales > 0, scales, np.inf))
        indexes = [index for group in groups for index in group.numbers]
        cleaned = [self._cleaned(self._values[i], least[i] or TINY) for i in indexes]
        stage, names = self.scoring.numbers("scalclust_n", cleaned)
        name_of = dict(zip(indexes, names, strict=True))
        found = {}
        for group in groups:
            values = [name_of[index] for index in group.numbers]
            for index, sql in zip(group.features, self._chain(group, values, scales), strict=True):
                found[int(index)] = sql
        return stage, found

    def _cleaned(self, sql: str, least: float) -> str:
        is_tiny = f"abs({sql}) < {self.real(least)}"
        return f"CASE WHEN {is_tiny} THEN {self.real(0)} WHEN {self._is_finite(sql)} THEN {sql} END"

    def _chain(self, group: Treated, numbers: list[str], scales: np.ndarray) -> list[str]:
        """The group's treatments, one inside the other."""
        treatments = group.treatments
        if not self._is_bounded[group.features].all():
            bound = HUGE / scales[group.features].max()
            treatments = (*treatments, Clip(-bound, bound))
        features = numbers
        for treatment in treatments:
            features = treatment.sql(features, self.scoring)
        present = [f"{name} IS NOT NULL" for name in numbers]
        if group.columns[0].preparation.wraps:
            present = [" AND ".join(present)] * len(features)
        pairs = zip(present, features, strict=True)
        return [f"CASE WHEN {is_present} THEN {sql} END" for is_present, sql in pairs]

    def _of_unit_row(self, sql: str, scale: float, imputed: str) -> str:
        unit = f"{sql} / {_LENGTH}"
        is_tiny = f"abs({unit}) < {self.real(TINY / scale)}"
        return f"coalesce(CASE WHEN {is_tiny} THEN 0 ELSE {unit} END, {imputed})"

    def _far(self, scales: Mapping[int, float]) -> str:
        """1 if any of these numbers, times its scale, has a square that overflows."""
        tests = []
        for index, scale in scales.items():
            can_overflow = not self._is_bounded[index] and scale > _OVERFLOWING / _LARGEST
            if can_overflow:
                low, high = self.real(_OVERFLOWING / scale), self.real(_LARGEST)
                sql = self._values[self.layout.origins[index]]
                tests.append(f"abs({sql}) BETWEEN {low} AND {high}")
        return f"CASE WHEN {balanced(tests, 'OR')} THEN 1 ELSE 0 END" if tests else "0"

    def _length(self, elements: list[str]) -> str:
        """NULL for a row of zeros. A row whose length overflows is divided down to zeros."""
        squares = balanced([f"coalesce({name} * {name}, 0)" for name in elements])
        far = self._far(dict.fromkeys(range(len(elements)), 1.0))
        length = f"nullif(sqrt({squares}), 0)"
        return f"CASE WHEN {far} = 1 THEN {self.real(HUGE / TINY)} ELSE {length} END"

    def _code(self, fitted: Input) -> str:
        column = self._columns[fitted.name]
        parts = [self.layout.features[index].part for index in self.layout.spans[fitted.name]]
        levels = [None if part is None else str(part) for part in parts]
        return level_code(self.scoring, fitted, column, self._reference(column), levels)
