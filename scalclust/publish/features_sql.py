"""A row's features in SQL, as `features.encoding` makes them in Python.

PostgreSQL raises on overflow and underflow, and MySQL on overflow. So a number is kept within
bounds at which it is already nothing, or everything, beside the others.
"""

import sys
from collections.abc import Mapping

import numpy as np

from scalclust.databases.scoring import Scoring
from scalclust.expressions import Stage, balanced
from scalclust.features.layout import Layout
from scalclust.table import Column, Kind

# In units of a feature's scale. Sums of squares of values in between stay in range.
TINY, HUGE = 1e-60, 1e140
# Past this a square is infinite in Python, which then cannot tell clusters apart.
_OVERFLOWING = 1.4e154
# Below this ln(1 + x) loses more digits than two terms of its series do.
_SERIES = 1e-5
COMPLETE, FAR = "scalclust_complete", "scalclust_far"
_LENGTH = "scalclust_length"


def code_name(index: int) -> str:
    return f"scalclust_code{index}"


class FeatureSql:
    def __init__(
        self, scoring: Scoring, layout: Layout, columns: Mapping[str, Column], alias: str
    ) -> None:
        self.scoring, self.layout, self.columns, self.alias = scoring, layout, columns, alias
        self.real = scoring.real
        self._arrays: Stage = {}
        self._values: list[str] = []
        for each in layout.inputs:
            column = columns[each.name]
            if each.categorical:
                continue
            if each.kind is Kind.VECTOR:
                name = f"scalclust_array{len(self._arrays)}"
                self._arrays[name] = scoring.array_of(column, self._reference(column))
                self._values += [f"{name}[{i + 1}]" for i in range(each.width)]
            else:
                self._values.append(scoring.dialect.number(column, self._reference(column)))
        self._logged = layout.spread_over_numbers("log")
        required = layout.seen | layout.spread_over_numbers("named")
        self._required = np.flatnonzero(required & (layout.nulls != "mean"))

    @property
    def may_skip(self) -> bool:
        """If so, COMPLETE is NULL for a row that gets no label."""
        return bool(self._required.size)

    def _reference(self, column: Column) -> str:
        return f"{self.alias}.{self.scoring.dialect.quote(column.name)}"

    def stages(
        self, scales: np.ndarray, least_scales: np.ndarray | None = None
    ) -> tuple[list[Stage], dict[int, str]]:
        """The stages, and the SQL that then stands for each number whose scale is not 0.

        `scales` bounds what each number is multiplied by. With `least_scales`, FAR is 1 for a row
        whose every squared distance overflows.
        """
        used, early = np.flatnonzero(scales).tolist(), [self._arrays]
        fill = [self.real(v) for v in flushed(self.layout.fill, scales)]
        if self.layout.cosine:
            raw = [self._number(i, 1, "NULL") for i in range(len(scales))]
            stage, plain = self.scoring.numbers("scalclust_v", raw)
            early += [stage, {_LENGTH: self._length(plain)}]
            values = [self._of_unit_row(plain[i], scales[i], fill[i]) for i in used]
        else:
            values = [self._number(i, scales[i], fill[i]) for i in used]
        last, names = self.scoring.numbers("scalclust_x", values)
        if least_scales is not None:
            last[FAR] = self._far({} if self.layout.cosine else {i: least_scales[i] for i in used})
        for index, name in enumerate(self.layout.categories):
            last[code_name(index)] = self._code(name)
        if self.may_skip:
            present = [self._is_finite(self._values[i]) for i in self._required]
            last[COMPLETE] = f"CASE WHEN {balanced(present, 'AND')} THEN 1 END"
        return [stage for stage in (*early, last) if stage], dict(zip(used, names, strict=True))

    def _of_unit_row(self, sql: str, scale: float, fill: str) -> str:
        unit = f"{sql} / {_LENGTH}"
        small = f"abs({unit}) < {self.real(TINY / scale)}"
        return f"coalesce(CASE WHEN {small} THEN 0 ELSE {unit} END, {fill})"

    def _is_finite(self, sql: str) -> str:
        # Where NaN exists it sorts above every number.
        return f"abs({sql}) <= {self.real(sys.float_info.max)}"

    def _number(self, index: int, scale: float, fill: str) -> str:
        sql, real = self._values[index], self.real
        cases = {f"abs({sql}) < {real(TINY / scale)}": real(0)}
        if self._logged[index]:
            cases[f"abs({sql}) < {real(_SERIES)}"] = f"{sql} * (1 - abs({sql}) / 2)"
            cases[self._is_finite(sql)] = f"sign({sql}) * ln(1 + abs({sql}))"
        else:
            cases[f"abs({sql}) <= {real(HUGE / scale)}"] = sql
            cases[self._is_finite(sql)] = f"sign({sql}) * {real(HUGE / scale)}"
        listed = " ".join(f"WHEN {condition} THEN {value}" for condition, value in cases.items())
        return f"CASE {listed} ELSE {fill} END"

    def _far(self, scales: Mapping[int, float]) -> str:
        most = sys.float_info.max
        tests = [
            f"abs({self._values[i]}) BETWEEN {self.real(_OVERFLOWING / s)} AND {self.real(most)}"
            for i, s in scales.items()
            if not self._logged[i] and s > _OVERFLOWING / most
        ]
        return f"CASE WHEN {balanced(tests, 'OR')} THEN 1 ELSE 0 END" if tests else "0"

    def _length(self, names: list[str]) -> str:
        """A row of zeros stays as it is, and one whose length overflows becomes one."""
        squares = balanced([f"coalesce({name} * {name}, 0)" for name in names])
        far = self._far(dict.fromkeys(range(len(names)), 1.0))
        length = f"sqrt({squares} + {self.real(TINY**3)})"
        return f"CASE WHEN {far} = 1 THEN {self.real(HUGE / TINY)} ELSE {length} END"

    def _code(self, name: str) -> str:
        """The place of the row's value among the column's levels, or one past them if it is new."""
        scoring, column = self.scoring, self.columns[name]
        levels = [self.layout.features[i].part for i in self.layout.spans[name]]
        text = scoring.dialect.text(column, self._reference(column))
        cases = " ".join(
            f"WHEN {scoring.category(str(level))} THEN {code}"
            for code, level in enumerate(levels)
            if level is not None
        )
        unseen = len(levels)
        found = f"CASE {scoring.exact_text(text)} {cases} ELSE {unseen} END" if cases else unseen
        for_null = levels.index(None) if None in levels else unseen
        return f"CASE WHEN {text} IS NULL THEN {for_null} ELSE {found} END"


def flushed(values: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Constants under the same lower bound as the features."""
    return np.where(np.abs(values) * scales < TINY, 0.0, values)
