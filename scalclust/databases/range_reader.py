"""Read all of a source in statements that each end well within a time limit."""

import math
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, closing
from itertools import islice, pairwise
from typing import TypeVar

from scalclust.databases.database import TimedOutError
from scalclust.databases.lines import WHOLE, Cut, Line, NoLine, PageLine, Span, key_line
from scalclust.databases.pace import Pace
from scalclust.databases.view import View

Item = TypeVar("Item")  # a batch of rows, in any form
Read = Callable[[list[str]], Generator[Item, None, None]]  # the rows that meet these conditions

_MOST_RETRIES = 3  # of one range, each time with fewer rows
_LEAST_ROWS_A_PAGE = 10  # since even an empty page takes time to read


def line_of(view: View) -> Line:
    """Pages if the source has them, or else its primary key, or else the key that was named."""
    database, relation = view.database, view.relation
    if extent := database.extent(relation):
        pages = extent.high + 1
        rows_a_page = max(extent.rows / pages, _LEAST_ROWS_A_PAGE)
        return PageLine(database.address(relation), database.address_literal, pages, rows_a_page)
    key = [view.column(name) for name in view.primary_key] or view.key
    may_be_null = not view.primary_key
    return key_line(database.execute, database.dialect, relation.sql, key, may_be_null=may_be_null)


class RangeReader:
    """A range is read before any of it is handed over, so the time is the server's alone."""

    held_batches: int | None = 12  # of about 2 MB; the rest of a larger range is streamed

    def __init__(self, view: View, line: Line, pace: Pace) -> None:
        self.view = view
        self._line = line
        self._pace = pace
        self._has_handed_over = False  # some of the present range

    def read(self, read: Read[Item], span: Span = WHOLE) -> Generator[Item, None, None]:
        if isinstance(self._line, NoLine):
            yield from read([])
            return
        rest = span
        while (cut := (yield from self._read_next(read, rest))) != span.up_to:
            rest = Span(cut, span.up_to)
        if rest.up_to is None and rest != WHOLE:
            for conditions in self._line.strays():
                yield from read(conditions)

    def attempt(self) -> AbstractContextManager[None]:
        """Around the statements for one range."""
        return self.view.database.outliving_timeouts()

    def _read_next(self, read: Read[Item], rest: Span) -> Generator[Item, None, Cut]:
        self._has_handed_over = False
        for _ in range(_MOST_RETRIES):
            try:
                return (yield from self.read_range(read, rest))
            except TimedOutError:
                if self._has_handed_over:
                    raise
                self._pace.retreat()
        return (yield from self.read_range(read, rest))

    def read_range(self, read: Read[Item], rest: Span) -> Generator[Item, None, Cut]:
        """The first range of `rest`. Returns the cut at which it ended."""
        with self.attempt(), self._pace.timed():
            cut = self._line.step(rest, self._pace.rows)
            with closing(read(self._line.within(Span(rest.after, cut)))) as batches:
                held = list(islice(batches, self.held_batches))
                if len(held) == self.held_batches:
                    self._has_handed_over = True
                    yield from held
                    yield from batches
                    return cut
        yield from held
        return cut


def read_within_limit(
    view: View, read: Read[Item], span: Span = WHOLE
) -> Generator[Item, None, None]:
    """In one statement if the server has no time limit, and otherwise by ranges."""
    if limit := view.database.statement_limit:
        yield from RangeReader(view, line_of(view), Pace(limit)).read(read, span)
    else:
        yield from read([])


def spans_of(view: View, limit: float, wanted: int) -> list[Span]:
    """The source's line in spans that can be read apart: at least `wanted`, if it has the rows."""
    line = line_of(view)
    expected = view.database.estimate_rows(view.relation, "")
    most_rows = math.ceil(expected / wanted) if expected else math.inf
    pace = Pace(limit, most_rows)
    cuts: list[Cut] = [None]
    while len(cuts) == 1 or cuts[-1] is not None:
        with pace.timed():
            cuts.append(line.step(Span(cuts[-1]), pace.rows))
    return [Span(*ends) for ends in pairwise(cuts)]
