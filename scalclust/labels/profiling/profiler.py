"""The accumulator of `--profile`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import Self

from scalclust.features.layout import Input, Layout
from scalclust.features.matching import matcher_for
from scalclust.features.profiled import lost_columns_warning, profiled_columns, still_there
from scalclust.labels.accumulator import Accumulator, LabelledRows
from scalclust.labels.profiling.column_group import ColumnGroup, Member
from scalclust.models.counted import Counted
from scalclust.table import Column, Field, Form, Kind, Table

# Each cluster has a table of slots for each number, and a slot takes 24 bytes.
_USUAL_SLOTS = 300_000  # in all tables together; more would miss the cache too often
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
        self._fitted: list[Member] = []
        self._others: list[Field] = []

    def blank(self) -> Self:
        other = type(self)(self._layout, self._k, self._named, are_required=self._are_required)
        other._lost, other._is_crowded = self._lost, self._is_crowded
        other._fitted, other._others = self._fitted, self._others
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
        self._fitted = [self._member(each, column) for column, each in fitted.items()]
        return self._others

    def add(self, rows: LabelledRows) -> None:
        for group, batch in zip(self._groups, (rows.fitted, rows.own), strict=True):
            group.add(batch, rows.clusters)

    def merge(self, other: Self) -> None:
        for group, of_other in zip(self._groups, other._groups, strict=True):
            group.merge(of_other)

    def added_to(self, counted: Counted) -> Counted:
        profile = [column for group in self._groups for column in group.profiles(counted.rows)]
        return replace(counted, profile=profile)

    @property
    def warnings(self) -> list[str]:
        found = [lost_columns_warning(self._lost)] if self._lost else []
        if self._is_crowded:
            found.append(
                f"With {self._k:,} clusters the model has too many columns to profile them all. "
                "Name those that you want with --profile."
            )
        return found

    @cached_property
    def _groups(self) -> list[ColumnGroup]:
        """The model's columns, and the others. They are made late, so that a blank one is small."""
        tables = self._k * (len(self._fitted) + len(self._others))
        slots = _slots_of_each(max(tables, 1))
        others = []
        places = {Form.NUMBER: count(), Form.TEXT: count()}
        for field in self._others:
            column, place = field.column, next(places[field.form])
            others.append(Member(column.name, column.kind, field.form, place))
        return [
            ColumnGroup(self._fitted, self._k, slots, is_fitted=True),
            ColumnGroup(others, self._k, slots, is_fitted=False),
        ]

    def _member(self, fitted: Input, column: Column) -> Member:
        layout, name = self._layout, fitted.name
        if not fitted.categorical:
            return Member(name, fitted.kind, Form.NUMBER, int(layout.number_spans[name][0]))
        spelled = matcher_for(fitted, column, layout.levels[name]).level_of
        return Member(name, fitted.kind, Form.TEXT, layout.categories.index(name), spelled)


def _is_plain(column: Input) -> bool:
    return column.categorical or column.kind is not Kind.VECTOR


def _field_of(column: Column) -> Field:
    return Field(column, Form.TEXT if column.kind in _READ_AS_TEXT else Form.NUMBER)


def _slots_of_each(tables: int) -> int:
    least, most = _TABLE_SLOTS
    wanted = min(max(_USUAL_SLOTS // tables, least), most)
    allowed = max(min(wanted, _MOST_SLOTS // tables), _SMALLEST_TABLE)
    return 1 << (allowed.bit_length() - 1)
