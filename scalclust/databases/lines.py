"""Line up a table's rows, by address or by key, so that they can be taken a range at a time.

A *cut* is a place on the line. A range lies after one cut and up to another, and None stands for
either end. Each cut is found from the one before, so no statement has to see the whole table.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

from scalclust.databases.dialect import Dialect
from scalclust.table import Column

Cut = Any  # it can be sent to a worker
Ask = Callable[[str], list[tuple[Any, ...]]]


class Span(NamedTuple):
    after: Cut = None
    up_to: Cut = None


WHOLE = Span()


class Line(ABC):
    @abstractmethod
    def step(self, span: Span, rows: int) -> Cut:
        """Where about the first `rows` of the span end. `span.up_to` if it has no more."""

    @abstractmethod
    def within(self, span: Span) -> list[str]:
        """The conditions that a row lies in the span."""

    def strays(self) -> list[list[str]]:
        """Conditions for the rows that have no place on the line, and so lie only in `WHOLE`."""
        return []


class NoLine(Line):
    """For rows that cannot be cut."""

    def step(self, span: Span, rows: int) -> Cut:
        return None

    def within(self, span: Span) -> list[str]:
        return []


class PageLine(Line):
    """A cut is the number of the first page that a range leaves out."""

    def __init__(
        self, address: str, literal: Callable[[int], str], pages: int, rows_a_page: float
    ) -> None:
        self._address = address
        self._literal = literal
        self._pages = pages
        self._rows_a_page = rows_a_page

    def step(self, span: Span, rows: int) -> Cut:
        cut = (span.after or 0) + math.ceil(rows / self._rows_a_page)
        return cut if cut < (span.up_to or self._pages) else span.up_to

    def within(self, span: Span) -> list[str]:
        ends = [(">=", span.after), ("<", span.up_to)]
        return [f"{self._address} {sign} {self._literal(page)}" for sign, page in ends if page]


class KeyLine(Line):
    """A cut is a key, as SQL literals. Rows with equal keys are always in one range."""

    def __init__(
        self,
        ask: Ask,
        dialect: Dialect,
        rows: str,
        key: Sequence[Column],
        *,
        alias: str = "",
        may_be_null: bool = False,
    ) -> None:
        """`rows` follows FROM. If it has an `alias`, the conditions name columns by that."""
        self._ask = ask
        self._dialect = dialect
        self._rows = rows
        self._key = key
        prefix = f"{alias}." if alias else ""
        self._names = [prefix + dialect.quote(column.name) for column in key]
        self._nullable = self._names if may_be_null else []

    def step(self, span: Span, rows: int) -> Cut:
        values = map(self._dialect.verbatim, self._key, self._names)
        # The aliases keep ORDER BY from meaning the text of a key.
        listed = [f"{value} AS scalclust_{i}" for i, value in enumerate(values)]
        found = self._ask(
            f"SELECT {', '.join(listed)} FROM {self._rows}{where(self._placed(span))} "
            f"ORDER BY {', '.join(self._names)} LIMIT 1 OFFSET {rows - 1}"
        )
        if not found:
            return span.up_to
        cut = tuple(map(self._dialect.verbatim_literal, self._key, found[0]))
        return span.up_to if cut == span.after else cut  # a key whose text is rounded

    def within(self, span: Span) -> list[str]:
        return [] if span == WHOLE else self._placed(span)

    def _placed(self, span: Span) -> list[str]:
        conditions = [f"{name} IS NOT NULL" for name in self._nullable]
        # An index is used best if the columns that the two ends share are said to be equal.
        shared = 0
        while span.after and span.up_to and span.after[shared] == span.up_to[shared]:
            conditions.append(f"{self._names[shared]} = {span.after[shared]}")
            shared += 1
        for sign, cut in ((">", span.after), ("<=", span.up_to)):
            if cut:
                conditions.append(self._dialect.ordered(self._names[shared:], sign, cut[shared:]))
        return conditions

    def strays(self) -> list[list[str]]:
        present = [f"{name} IS NOT NULL" for name in self._nullable]
        return [[*present[:i], f"{name} IS NULL"] for i, name in enumerate(self._nullable)]


def key_line(ask: Ask, dialect: Dialect, rows: str, key: Sequence[Column], **how: Any) -> Line:
    """By as many of the key's first columns as can be cut by."""
    usable = list(takewhile(dialect.can_cut_by, key))
    return KeyLine(ask, dialect, rows, usable, **how) if usable else NoLine()


def where(conditions: Sequence[str]) -> str:
    """Nothing, or a WHERE clause."""
    return f" WHERE {' AND '.join(conditions)}" if conditions else ""
