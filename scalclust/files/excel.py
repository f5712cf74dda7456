"""One sheet of an xlsx workbook."""

import datetime
import warnings
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from scalclust.errors import SourceError
from scalclust.files.cells import strings, trim
from scalclust.files.grid import HEAD_ROWS, Block, Grid, block_from_rows
from scalclust.files.numbers import mark_shown, simplify
from scalclust.settings import suggestion
from scalclust.source import Source
from scalclust.table import match_name

_BLOCK_CELLS = 1 << 16


class ExcelGrid(Grid):
    has_even_rows = False

    def __init__(self, path: Path, source: Source) -> None:
        super().__init__(path)
        with self._workbook() as workbook:
            self._sheet = self._choose_sheet(workbook, source.sheet)
            self._rows: int | None = workbook[self._sheet].max_row
            head = list(islice(_rows(workbook[self._sheet]), (source.header_row or 0) + HEAD_ROWS))
        # Real numbers are spelled like those typed as text, so that one parser reads both.
        typed = strings(value for row in head for value in row if isinstance(value, str))
        self.decimal_mark = source.decimal or mark_shown(simplify(trim(typed))) or "."
        self.head = [self._spell_row(row) for row in head]

    def estimate_rows(self) -> int | None:
        return self._rows

    def blocks(self, skip: int, width: int) -> Generator[Block, None, None]:
        with self._workbook() as workbook:
            rows = map(self._spell_row, islice(_rows(workbook[self._sheet]), skip, None))
            while some := list(islice(rows, max(1, _BLOCK_CELLS // width))):
                if any(any(row[width:]) for row in some):
                    self.note(f"Cells to the right of the table in {self.path.name} are ignored.")
                yield block_from_rows(some, width)

    @contextmanager
    def _workbook(self) -> Iterator[Any]:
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
        titles: list[str] = [sheet.title for sheet in workbook.worksheets]
        if wanted is not None:
            if matches := match_name(wanted, titles):
                return matches[0]
            raise SourceError(
                f"{self.path.name} has no sheet {wanted!r}. {suggestion(wanted, titles)}"
            )
        if len(titles) == 1:
            return titles[0]
        title: str = max(workbook.worksheets, key=_promise).title
        others = ", ".join(repr(other) for other in titles if other != title)
        self.note(f"Reading sheet {title!r} of {self.path.name}. Pass --sheet for {others}.")
        return title

    def _spell_row(self, row: tuple[object, ...]) -> list[str]:
        return [self._spell(value) for value in row]

    def _spell(self, value: object) -> str:
        if value is None:
            return ""
        if isinstance(value, float):
            return repr(value).removesuffix(".0").replace(".", self.decimal_mark or ".")
        if isinstance(value, datetime.datetime):
            return str(value).removesuffix(" 00:00:00")
        return str(value)


def _rows(sheet: Any) -> Iterator[tuple[object, ...]]:
    # Some programs record a wrong size, and openpyxl would stop there.
    sheet.reset_dimensions()
    return iter(sheet.iter_rows(values_only=True))


def _promise(sheet: Any) -> tuple[bool, bool, bool]:
    """Ranks sheets: visible ones first, then tables of numbers before covers and notes."""
    rows = islice(sheet.iter_rows(values_only=True), HEAD_ROWS)
    filled = [row for row in rows if any(value is not None for value in row)]
    numeric = sum(any(isinstance(value, int | float) for value in row) for row in filled)
    return sheet.sheet_state == "visible", numeric > max(1, len(filled) / 2), bool(filled)
