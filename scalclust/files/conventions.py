"""Settles what 1,234 and 01/02/2024 mean, from cells that can be read in only one way."""

from collections.abc import Callable, Generator
from contextlib import closing

import pyarrow as pa

from scalclust.errors import DataError
from scalclust.files.cells import first, matching, without_missing
from scalclust.files.dates import need_order, order_shown
from scalclust.files.grid import Grid
from scalclust.files.numbers import AMBIGUOUS, mark_shown, simplify

Blocks = Callable[[], Generator[pa.RecordBatch, None, None]]


class Conventions:
    def __init__(self, grid: Grid, blocks: Blocks, marks_seen: set[str]) -> None:
        self._grid = grid
        self._blocks = blocks
        self._mark_of_file = next(iter(marks_seen)) if len(marks_seen) == 1 else None

    def decimal_mark(self, name: str, unit: str, cells: pa.Array) -> str:
        """The mark of a column whose first rows do not show it; `cells` are the ones in hand."""
        if mark := mark_shown(cells):
            return mark
        example = first(cells, matching(cells, AMBIGUOUS))
        written = "," if "," in example else "."
        is_english = self._mark_of_file is None and "," in self._grid.english_marks
        if written == "." and (self._mark_of_file == "." or is_english):
            return "."
        if mark := self._search(name, lambda cells: mark_shown(simplify(cells, unit))):
            return mark
        mark = self._mark_of_file or ("." if written in self._grid.english_marks else None)
        if mark is None:
            raise DataError(
                f"In column {name!r}, {example!r} may have decimals or a thousands separator. "
                "Pass --decimal . or --decimal , to say which mark starts the decimals."
            )
        if mark != written:
            self._grid.note(
                f"In column {name!r}, {example!r} is read as {example.replace(written, '')}. "
                f"If it has decimals, pass --decimal {written}"
            )
        return mark

    def date_order(self, name: str, cells: pa.Array) -> str:
        if order := self._search(name, order_shown):
            return order
        raise DataError(
            f"In column {name!r}, {first(cells, need_order(cells))!r} may have the day or the "
            "month first. Pass --date-order dmy or --date-order mdy."
        )

    def _search(self, name: str, shown: Callable[[pa.Array], str | None]) -> str | None:
        with closing(self._blocks()) as blocks:
            return next(filter(None, (shown(without_missing(each[name])) for each in blocks)), None)
