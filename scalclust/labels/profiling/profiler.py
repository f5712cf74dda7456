"""The accumulator of `--profile`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self

from scalclust.features.layout import Input, Layout
from scalclust.features.matching import matcher_for
from scalclust.features.profiled import lost_columns_warning, profiled_columns, still_there
from scalclust.kernels.binning import BinnedValues
from scalclust.labels.accumulator import Accumulator, LabelledRows
from scalclust.labels.profiling.categories import CommonValues, category_profile
from scalclust.labels.profiling.numbers import number_profile
from scalclust.models.counted import ColumnProfile, Counted
from scalclust.table import Column, Field, Form, Kind, Table

# Each cluster has a table of slots for each number, and a slot takes 24 bytes.
_USUAL_SLOTS = 1 << 19  # in all tables together; more would miss the cache too often
_MOST_SLOTS = 1 << 21
_TABLE_SLOTS = (128, 4096)  # the least and the most, while `_MOST_SLOTS` allows
_SMALLEST_TABLE = 32
_MOST_TABLES = _MOST_SLOTS // _SMALLEST_TABLE
_READ_AS_TEXT = (Kind.TEXT, Kind.OTHER)


class Profiler(Accumulator):
    """Of the model's columns, but for its vectors, and of those that are `named`."""

    def __init__(self, layout: Layout, k: int, named: Sequence[str], *, are_required: bool) -> None:
        """A named column that the table lacks is an error if they `are_required`."""
        self._layout = layout
        self._k = k
        self._named = named
        self._are_required = are_required
        self._lost: list[str] = []
        self._is_crowded = False  # whether fitted columns had to be left out
        self._fitted: list[Input] = []
        self._others: list[Field] = []
        self._spellings: dict[str, Callable[[str], str]] = {}
        self._numbers: dict[str, BinnedValues] = {}
        self._categories: dict[str, CommonValues] = {}

    def blank(self) -> Self:
        other = type(self)(self._layout, self._k, self._named, are_required=self._are_required)
        other._lost, other._is_crowded = self._lost, self._is_crowded
        other._fitted, other._others, other._spellings = self._fitted, self._others, self._spellings
        return other

    def fields(self, table: Table) -> list[Field]:
        present = self._named if self._are_required else still_there(table, self._named)
        self._lost = [name for name in self._named if name not in present]
        named = profiled_columns(table, present)
        plain = [each for each in self._layout.inputs if _is_plain(each)]
        fitted = {table.column(each.name): each for each in plain}
        self._others = [_field_of(column) for column in named if column not in fitted]
        self._is_crowded = (len(fitted) + len(self._others)) * self._k > _MOST_TABLES
        if self._is_crowded:
            fitted = {column: each for column, each in fitted.items() if column in named}
        self._fitted = list(fitted.values())
        levels = self._layout.levels
        self._spellings = {
            each.name: matcher_for(each, column, levels[each.name]).level_of
            for column, each in fitted.items()
            if each.categorical
        }
        return self._others

    def add(self, rows: LabelledRows) -> None:
        layout, clusters = self._layout, rows.clusters
        for each in self._fitted:
            if each.categorical:
                array = rows.fitted.arrays[layout.categories.index(each.name)]
                self._category(each.name).add(array, clusters)
            else:
                place = layout.number_spans[each.name][0]
                self._number(each.name).add(rows.fitted.numbers[:, place], clusters)
        numbers, arrays = iter(rows.own.numbers.T), iter(rows.own.arrays)
        for field in self._others:
            if field.form is Form.TEXT:
                self._category(field.column.name).add(next(arrays), clusters)
            else:
                self._number(field.column.name).add(next(numbers), clusters)

    def merge(self, other: Self) -> None:
        for name, values in other._numbers.items():
            self._number(name).merge(values)
        for name, common in other._categories.items():
            self._category(name).merge(common)

    def added_to(self, counted: Counted) -> Counted:
        def profile(column: Input | Column, is_category: bool) -> ColumnProfile:
            name, is_fitted = column.name, isinstance(column, Input)
            if is_category:
                spelled = self._spellings.get(name, str)
                return category_profile(name, is_fitted, self._category(name), spelled)
            return number_profile(name, is_fitted, column.kind, self._number(name), counted.rows)

        fitted = [profile(each, each.categorical) for each in self._fitted]
        others = [profile(each.column, each.form is Form.TEXT) for each in self._others]
        return replace(counted, profile=fitted + others)

    @property
    def warnings(self) -> list[str]:
        found = [lost_columns_warning(self._lost)] if self._lost else []
        if self._is_crowded:
            found.append(
                f"With {self._k:,} clusters the model has too many columns to profile them all. "
                "Name those that you want with --profile."
            )
        return found

    # These are made when they are first needed, so that a blank one is small.

    def _number(self, name: str) -> BinnedValues:
        if name not in self._numbers:
            tables = self._k * (len(self._fitted) + len(self._others))
            self._numbers[name] = BinnedValues(self._k, _slots_of_each(tables))
        return self._numbers[name]

    def _category(self, name: str) -> CommonValues:
        if name not in self._categories:
            self._categories[name] = CommonValues(self._k)
        return self._categories[name]


def _is_plain(column: Input) -> bool:
    return column.categorical or column.kind is not Kind.VECTOR


def _field_of(column: Column) -> Field:
    return Field(column, Form.TEXT if column.kind in _READ_AS_TEXT else Form.NUMBER)


def _slots_of_each(tables: int) -> int:
    least, most = _TABLE_SLOTS
    wanted = min(max(_USUAL_SLOTS // tables, least), most)
    allowed = max(min(wanted, _MOST_SLOTS // tables), _SMALLEST_TABLE)
    return 1 << (allowed.bit_length() - 1)
