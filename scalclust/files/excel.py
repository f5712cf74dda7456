"""One sheet of an xlsx workbook.

A sheet's cells have types, but people also type numbers and dates as text. So every value is
spelled out as text, and the sheet is then read by the same rules as a CSV file.
"""

import datetime
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from scalclust.errors import SourceError
from scalclust.files.cells import strings, trim
from scalclust.files.grid import HEAD_ROWS, CellBlock, Grid, block_from_rows, head_length
from scalclust.files.numbers import mark_shown, simplify
from scalclust.settings import suggestion
from scalclust.source import Source
from scalclust.table import match_name

# Each cell is a Python object until its block is complete, so this bounds the memory.
_BLOCK_CELLS = 1 << 16


class ExcelGrid(Grid):
    has_even_rows = False

    def __init__(self, path: Path, source: Source) -> None:
        super().__init__(path)
        with self._workbook() as workbook:
            self._title = self._choose_sheet(workbook, source.sheet)
            sheet = workbook[self._title]
            self._estimated_rows: int | None = sheet.max_row
            head = list(islice(_rows(sheet), head_length(source.header_row)))
        # Real numbers are spelled like those typed as text, so that one parser reads both.
        self.decimal_mark = source.decimal or _mark_in_text_cells(head) or "."
        self.head = [self._spell_row(row) for row in head]

    def estimate_rows(self) -> int | None:
        return self._estimated_rows

    def blocks(self, skip: int, width: int) -> Generator[CellBlock, None, None]:
        with self._workbook() as workbook:
            block_rows = max(1, _BLOCK_CELLS // width)
            remaining = islice(_rows(workbook[self._title]), skip, None)
            while True:
                rows = [self._spell_row(row) for row in islice(remaining, block_rows)]
                if not rows:
                    return
                if any(any(row[width:]) for row in rows):
                    self.note(f"Cells to the right of the table in {self.path.name} are ignored.")
                yield block_from_rows(rows, width)

    @contextmanager
    def _workbook(self) -> Iterator[Any]:
        """The workbook, open for streaming, with the saved values in place of formulas."""
        try:
            import openpyxl
        except ImportError as error:
            raise SourceError(
                "Reading xlsx needs openpyxl. Install scalclust with its excel extra."
            ) from error
        # Given a path, openpyxl would go by its suffix.
        with self.path.open("rb") as file:
            try:
                with warnings.catch_warnings(action="ignore"):  # about styles and the like
                    workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
            except (KeyError, ValueError, TypeError, OSError, ParseError) as error:
                raise SourceError(
                    f"{self.path.name} is an archive, but not an xlsx workbook. "
                    "Unpack it, or save it as xlsx."
                ) from error
            with closing(workbook):
                try:
                    yield workbook
                except ParseError as error:
                    raise SourceError(f"{self.path.name} is damaged. Save it again.") from error

    def _choose_sheet(self, workbook: Any, wanted: str | None) -> str:
        """The title of the sheet to read."""
        titles: list[str] = [sheet.title for sheet in workbook.worksheets]
        if wanted is not None:
            matches = match_name(wanted, titles)
            if not matches:
                hint = suggestion(wanted, titles)
                raise SourceError(f"{self.path.name} has no sheet {wanted!r}. {hint}")
            return matches[0]
        if len(titles) == 1:
            return titles[0]
        title: str = max(workbook.worksheets, key=_sheet_rank).title
        others = ", ".join(repr(other) for other in titles if other != title)
        self.note(f"Reading sheet {title!r} of {self.path.name}. Pass --sheet for {others}.")
        return title

    def _spell_row(self, row: tuple[object, ...]) -> list[str]:
        return [self._spell(value) for value in row]

    def _spell(self, value: object) -> str:
        if value is None:
            return ""
        if isinstance(value, float):
            digits = repr(value).removesuffix(".0")
            return digits.replace(".", self.decimal_mark or ".")
        if isinstance(value, datetime.datetime):
            # A workbook stores a plain date as its midnight.
            return str(value).removesuffix(" 00:00:00")
        return str(value)


def _rows(sheet: Any) -> Iterator[tuple[object, ...]]:
    # Some programs record a wrong size, and openpyxl would stop there.
    sheet.reset_dimensions()
    return iter(sheet.iter_rows(values_only=True))


def _mark_in_text_cells(rows: Sequence[tuple[object, ...]]) -> str | None:
    """The decimal mark of the numbers that were typed as text, if they show one."""
    texts = strings(value for value in chain.from_iterable(rows) if isinstance(value, str))
    return mark_shown(simplify(trim(texts)))


def _sheet_rank(sheet: Any) -> tuple[bool, bool, bool]:
    """Ranks sheets: visible ones first, then tables of numbers before covers and notes."""
    nonblank_rows = 0
    rows_with_numbers = 0
    for row in islice(sheet.iter_rows(values_only=True), HEAD_ROWS):
        if any(value is not None for value in row):
            nonblank_rows += 1
        if any(isinstance(value, int | float) for value in row):
            rows_with_numbers += 1
    is_visible = sheet.sheet_state == "visible"
    is_table = rows_with_numbers > max(1, nonblank_rows / 2)
    return is_visible, is_table, nonblank_rows > 0
