"""Tells the header from titles above it, units below it, and data.

Every cell has a *shape*: a date, a number, a measure such as "5 kg", a word, or missing. The lower
half of the first rows is taken to be data. It shows how many cells a row usually has, and which
columns hold *figures*, meaning dates, numbers or measures. A row of data has figures in those
columns, a header has something else there, and a title has too few cells.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low

from scalclust.files import units
from scalclust.files.cells import MISSING_WORDS

# Looser than the parsers, since a shape only has to tell a figure from a name. The first one wins.
_FIGURE_SHAPES = {
    "date": re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([T ].*)?"),
    "number": re.compile(r"[^\w#]{0,3}\d[\d.,'\s]*([eE][-+]?\d+)?[-)]?"),
    "measure": re.compile(r"\W?\d[\d.,'\s]*[^\d\s]{1,8}"),
}
# Years that name columns are in this range, and follow each other by these steps.
_YEARS = range(1800, 2200)
_YEAR_STEPS = {-1, 1, 5, 10}
# A line of export details is a name and a value.
_DETAIL_CELLS = 2
# A data logger writes a second such row, which says how it measured.
_MOST_UNIT_ROWS = 2


class HeaderFinder:
    """Judges a file's first rows, which are trimmed and not all blank. An `index` is a row's."""

    def __init__(self, rows: Sequence[list[str]]) -> None:
        self._rows = rows
        self._nonblank = [index for index, row in enumerate(rows) if any(row)]
        middle = len(self._nonblank) // 2
        lower_half = [rows[index] for index in self._nonblank[middle:]]
        self._usual_cells = median_low(map(_count_cells, lower_half))
        self._figure_columns = _find_figure_columns(lower_half)

    def find_top(self) -> tuple[int, bool]:
        """The index of the table's first row, and whether that is a header."""
        wide = [index for index in self._nonblank if self._is_wide(index)]
        first_data = next((index for index in wide if self._is_data(index)), None)
        if first_data is None:
            # A table of words alone gives no sign, and most tables have a header.
            return wide[0], True
        below_details = self._header_below_details()
        if below_details is not None:
            return below_details, True
        above = [index for index in self._nonblank if index < first_data]
        candidates = [index for index in above if self._may_be_header(index)]
        candidates = [index for index in candidates if not self._is_units_of_row_above(index)]
        if not candidates:
            return first_data, self._has_numbers_for_names(first_data)
        if self._is_one_column():
            # In one column, a title and a header differ only in their order.
            return candidates[-1], True
        return max(candidates, key=self._header_rank), True

    def find_units(self, header: int, *, may_guess: bool) -> list[int]:
        """The rows just below the header that hold units, and not data with stray cells.

        With `may_guess`, the first of them may also be a second header, or hold unknown units.
        """
        below = [index for index in self._nonblank[:-1] if index > header]
        found: list[int] = []
        for index in below[:_MOST_UNIT_ROWS]:
            is_guess_open = may_guess and not found
            if not (self._is_units(index) or (is_guess_open and self._is_second_header(index))):
                break
            found.append(index)
        return found

    def _is_units(self, index: int) -> bool:
        """Whether the row holds only units and dashes, and so nothing that data could lose."""
        row = self._rows[index]
        in_figures = [row[at] for at in self._figure_columns if at < len(row)]
        if not any(in_figures) or self._is_like_later_rows(index):
            return False
        said = [at for at in range(len(row)) if not _says_nothing(row, at)]
        if not said:
            return any(cell and units.is_placeholder(cell) for cell in in_figures)
        # Scientists write 1 for the unit of a pure number.
        ones = [at for at in said if row[at] == "1" and at in self._figure_columns]
        written = [at for at in said if units.is_unit(row[at])]
        under_figures = [at for at in written if at in self._figure_columns]
        if len(written) + len(ones) < len(said) or len(under_figures) <= len(ones):
            return False
        # A code such as 000, or a measure such as "1000 kg", is data where the column has its like.
        return not all(self._could_be_figure(row, at) for at in under_figures)

    def _is_second_header(self, index: int) -> bool:
        """Whether the row has words in place of all its figures, and they excuse no gap."""
        row = self._rows[index]
        cells = [row[at] for at in self._figure_columns if not _says_nothing(row, at)]
        has_figures = any(
            self._could_be_figure(row, at) and not units.is_unit(row[at])
            for at in self._figure_columns
        )
        if not cells or has_figures or self._is_like_later_rows(index):
            return False
        if any(map(units.is_excuse, cells)) or not self._count_non_figures(index):
            return False
        if len(set(cells)) > 1 or units.is_only_unit(cells[0]):
            return True
        # One unknown word is a unit only if the row says nothing else.
        others = [at for at in range(len(row)) if at not in self._figure_columns]
        return all(_says_nothing(row, at) for at in others) and self._usual_cells > 1

    def _could_be_figure(self, row: list[str], position: int) -> bool:
        return _shape(row, position) == self._figure_columns[position]

    def _is_like_later_rows(self, index: int) -> bool:
        """Whether the row, or a word of it in its column, comes again other than under a header."""
        row = self._rows[index]
        said = [at for at in range(len(row)) if not _says_nothing(row, at)]
        words = [at for at in said if _shape(row, at) == "word"]
        under_figures = [at for at in words if at in self._figure_columns]
        if under_figures and all(units.is_only_unit(row[at]) for at in under_figures):
            words = under_figures  # a column that was added later may have filled this row too
        above = self._rows[:index]
        for before, later in pairwise(self._rows[index:]):
            shares_word = any(later[at : at + 1] == [row[at]] for at in words)
            is_repeated_header = later in above or (any(before) and before in above)
            if (later == row or shares_word) and not is_repeated_header:
                return True
        return False

    def _is_units_of_row_above(self, index: int) -> bool:
        """Whether a row that could be the header is evidently the units of the one above it."""
        if not index or not self._is_units(index):
            return False
        written = list(filter(units.is_unit, self._rows[index]))
        if written and not any(map(units.is_only_unit, written)):
            return False
        names = set(filter(None, self._rows[index - 1]))
        return len(names) >= max(self._usual_cells - 1, len(self._figure_columns))

    def _header_below_details(self) -> int | None:
        """A header after a blank row, with only lines like "Rows: 5" above that.

        Such lines have figures, and so could pass for the first rows of data.
        """
        for previous, index in pairwise(self._nonblank):
            if _count_cells(self._rows[previous]) > _DETAIL_CELLS or self._is_full_header(previous):
                return None
            follows_blank_row = index > previous + 1
            if follows_blank_row and self._is_full_header(index):
                return index
        return None

    def _is_full_header(self, index: int) -> bool:
        """Whether the row names every column, each differently."""
        names_all_figures = self._count_non_figures(index) == len(self._figure_columns)
        return names_all_figures and self._count_distinct_words(index) >= self._usual_cells

    def _may_be_header(self, index: int) -> bool:
        row = self._rows[index]
        # pandas and R leave the column of their index unnamed.
        lacks_only_first = len(row) > 1 and all(row[1:])
        names_most_figures = self._count_non_figures(index) > len(self._figure_columns) / 2
        return self._is_wide(index) or lacks_only_first or names_most_figures

    def _header_rank(self, index: int) -> tuple[int, int]:
        return self._count_non_figures(index), self._count_distinct_words(index)

    def _is_wide(self, index: int) -> bool:
        return _count_cells(self._rows[index]) > self._usual_cells / 2

    def _is_one_column(self) -> bool:
        return all(_count_cells(row) <= 1 for row in self._rows)

    def _is_data(self, index: int) -> bool:
        figures = self._count_figures(index)
        return figures > self._count_non_figures(index) and figures >= len(self._figure_columns) / 2

    def _has_numbers_for_names(self, index: int) -> bool:
        """Whether a first row of figures has a name too, or holds years, or counts from 0."""
        row = self._rows[index]
        if any(_shape(row, at) == "word" for at in self._figure_columns):
            return True
        cells = [row[at] for at in self._figure_columns if _shape(row, at) == "number"]
        if len(cells) < 2 or not all(cell.isdecimal() for cell in cells):
            return False
        numbers = [int(cell) for cell in cells]
        counts_from_zero = numbers == list(range(len(numbers)))
        return counts_from_zero or _are_years(numbers)

    def _count_figures(self, index: int) -> int:
        """The row's cells that have the shape of their column of figures."""
        row = self._rows[index]
        return sum(_shape(row, at) == shape for at, shape in self._figure_columns.items())

    def _count_non_figures(self, index: int) -> int:
        """The row's cells that are in a column of figures, and hold something else."""
        row = self._rows[index]
        columns = self._figure_columns.items()
        return sum(_shape(row, at) not in (shape, "missing") for at, shape in columns)

    def _count_distinct_words(self, index: int) -> int:
        row = self._rows[index]
        words = {cell for at, cell in enumerate(row) if _shape(row, at) == "word"}
        return len(words)


def _find_figure_columns(rows: Sequence[list[str]]) -> dict[int, str]:
    """The commonest shape of figure, by position, in each column where words are no commoner."""
    columns = {}
    width = max(map(len, rows))
    for position in range(width):
        counts = Counter(_shape(row, position) for row in rows)
        shape = max(_FIGURE_SHAPES, key=lambda shape: counts[shape])
        if counts[shape] and counts[shape] >= counts["word"]:
            columns[position] = shape
    return columns


def _are_years(numbers: list[int]) -> bool:
    steps = {after - before for before, after in pairwise(numbers)}
    return all(number in _YEARS for number in numbers) and steps <= _YEAR_STEPS


def _count_cells(row: Sequence[str]) -> int:
    """Those that are not empty."""
    return sum(map(bool, row))


def _says_nothing(row: Sequence[str], position: int) -> bool:
    return _shape(row, position) == "missing" or units.is_placeholder(row[position])


def _shape(row: Sequence[str], position: int) -> str:
    cell = row[position] if position < len(row) else ""
    if cell.lower() in MISSING_WORDS:
        return "missing"
    for shape, pattern in _FIGURE_SHAPES.items():
        if pattern.fullmatch(cell):
            return shape
    return "word"
