"""Tells the header from titles above it, units below it, and data."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low

from scalclust.files.cells import MISSING_WORDS

_SHAPES = {
    "date": re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([T ].*)?"),
    "number": re.compile(r"[^\w#]{0,3}\d[\d.,'\s]*([eE][-+]?\d+)?[-)]?"),
    "measure": re.compile(r"\W?\d[\d.,'\s]*[^\d\s]{1,8}"),
}
_YEARS = range(1800, 2200)


class Head:
    """The first rows of a file. A header shows by having words above columns of figures."""

    def __init__(self, rows: Sequence[list[str]]) -> None:
        self._rows = rows
        self._filled = [index for index, row in enumerate(rows) if any(row)]
        lower = [rows[index] for index in self._filled[len(self._filled) // 2 :]]
        self._usual_cells = median_low(map(_count_cells, lower))
        self._figures: dict[int, str] = {}  # the shape of each column of numbers or dates
        for position in range(max(map(len, lower))):
            shapes = Counter(_shape(row, position) for row in lower)
            shape = max(_SHAPES, key=shapes.__getitem__)
            if shapes[shape] and shapes[shape] >= shapes["word"]:
                self._figures[position] = shape

    def find_top(self) -> tuple[int, bool]:
        """The index of the table's first row, and whether that is a header."""
        wide = [index for index in self._filled if self._is_wide(index)]
        first_data = next((index for index in wide if self._is_data(index)), None)
        if first_data is None:
            return wide[0], True
        if (below_details := self._header_below_details()) is not None:
            return below_details, True
        above = [index for index in self._filled if index < first_data and self._may_name(index)]
        if not above:
            return first_data, self._has_numbers_for_names(first_data)
        best = max(above, key=lambda index: (self._words(index), self._names(index)))
        # In one column, a title and a header differ only in their order.
        return above[-1] if self._is_one_column() else best, True

    def is_units(self, index: int) -> bool:
        """Whether the row, just below the header, is no data with a few stray cells."""
        if index + 1 >= len(self._rows) or self._count_figures(index) or not self._words(index):
            return False
        row = self._rows[index]
        words = {row[at] for at in self._figures if _shape(row, at) != "missing"}
        has_text = any(cell for at, cell in enumerate(row) if at not in self._figures)
        return len(words) > 1 or (not has_text and self._usual_cells > 1)

    def _header_below_details(self) -> int | None:
        """A header after a blank row, with only lines like "Rows: 5" above that."""
        for previous, index in pairwise(self._filled):
            if _count_cells(self._rows[previous]) > 2 or self._is_header(previous):
                return None
            if index > previous + 1 and self._is_header(index):
                return index
        return None

    def _is_header(self, index: int) -> bool:
        return self._words(index) == len(self._figures) and self._names(index) >= self._usual_cells

    def _may_name(self, index: int) -> bool:
        row = self._rows[index]
        lacks_only_first = len(row) > 1 and all(row[1:])
        return (
            self._is_wide(index) or lacks_only_first or self._words(index) > len(self._figures) / 2
        )

    def _is_wide(self, index: int) -> bool:
        return _count_cells(self._rows[index]) > self._usual_cells / 2

    def _is_one_column(self) -> bool:
        return all(_count_cells(row) <= 1 for row in self._rows)

    def _is_data(self, index: int) -> bool:
        figures = self._count_figures(index)
        return figures > self._words(index) and figures >= len(self._figures) / 2

    def _has_numbers_for_names(self, index: int) -> bool:
        """Whether a first row of figures has a name too, or holds years, or counts from 0."""
        row = self._rows[index]
        if any(_shape(row, at) == "word" for at in self._figures):
            return True
        cells = [row[at] for at in self._figures if _shape(row, at) == "number"]
        if len(cells) < 2 or not all(cell.isdecimal() for cell in cells):
            return False
        numbers = [int(cell) for cell in cells]
        if numbers == list(range(len(numbers))):
            return True
        steps = {after - before for before, after in pairwise(numbers)}
        return all(number in _YEARS for number in numbers) and steps <= {-1, 1, 5, 10}

    def _count_figures(self, index: int) -> int:
        return sum(_shape(self._rows[index], at) == shape for at, shape in self._figures.items())

    def _words(self, index: int) -> int:
        """Cells above or among figures that are something else."""
        row = self._rows[index]
        return sum(_shape(row, at) not in (shape, "missing") for at, shape in self._figures.items())

    def _names(self, index: int) -> int:
        row = self._rows[index]
        return len({cell for at, cell in enumerate(row) if _shape(row, at) == "word"})


def _count_cells(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _shape(row: Sequence[str], position: int) -> str:
    cell = row[position] if position < len(row) else ""
    if cell.lower() in MISSING_WORDS:
        return "missing"
    return next((shape for shape, pattern in _SHAPES.items() if pattern.fullmatch(cell)), "word")
