"""Where the table lies among a file's first rows, and what its columns are called."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from scalclust.errors import SourceError
from scalclust.files.grid import Grid
from scalclust.files.header import Head

# For the first column when it alone has no name, which is how pandas and R write their index.
ROW_NAMES = "row_id"


@dataclass(frozen=True)
class Layout:
    skip: int  # rows above the first row of data
    width: int
    positions: dict[str, int]  # of the columns that are read, by name


def find_layout(grid: Grid, header_row: int | None) -> Layout:
    """`header_row` counts from 1; 0 is for no header, and None to look for it."""
    name = grid.path.name
    rows = [[cell.strip() for cell in row] for row in grid.head]
    if not any(map(any, rows)):
        raise SourceError(f"{name} is empty.")
    if header_row is not None:
        if header_row and (header_row > len(rows) or not any(rows[header_row - 1])):
            raise SourceError(f"Row {header_row} of {name} is empty. Check --header-row.")
        return _layout(grid, rows[header_row - 1] if header_row else [], rows, header_row)

    head = Head(rows)
    top, has_header = head.find_top()
    if any(map(any, rows[:top])):
        grid.note(
            f"The table in {name} starts at row {top + 1}; what is above it is skipped. "
            "If that is wrong, pass --header-row."
        )
    if not has_header:
        grid.note(
            f"{name} has no header, so its columns are column1, column2 and so on. "
            f"If row {top + 1} is the header, pass --header-row {top + 1}."
        )
        return _layout(grid, [], rows, top)
    has_units = head.is_units(top + 1)
    if has_units:
        grid.note(f"Row {top + 2} of {name} holds units or a second header, and is skipped.")
    return _layout(grid, rows[top], rows, top + 1 + has_units)


def _layout(grid: Grid, header: list[str], rows: Sequence[list[str]], skip: int) -> Layout:
    data = [row for row in rows[skip:] if any(row)]
    widths = Counter(map(len, data))
    usual = max(widths, key=lambda width: (widths[width], -width), default=0)
    if not grid.has_even_rows:
        width = max([len(header), *widths])
    else:
        # A row longer than the others has a stray delimiter, and must not widen the table.
        named = max((position + 1 for position, name in enumerate(header) if name), default=0)
        width = max(named, usual)
        if header and usual == len(header) + 1 and all(row[-1] for row in data):
            header = ["", *header]
    header = header + [""] * (width - len(header))
    filled = Counter(position for row in data for position, cell in enumerate(row) if cell)
    least = len(data) / 2 if any(header) else 0
    used = [at for at in range(width) if header[at] or filled[at] > least]
    if ignored := width - len(used):
        columns = "1 column" if ignored == 1 else f"{ignored} columns"
        grid.note(f"Ignoring {columns} of {grid.path.name} with no name and few or no values.")
    if len(used) > 1 and not header[used[0]] and all(header[at] for at in used[1:]):
        header[used[0]] = ROW_NAMES
        grid.note(f"The first column of {grid.path.name} has no name; it is read as {ROW_NAMES!r}.")
    return Layout(skip, width, _name_columns(grid, header, used))


def _name_columns(grid: Grid, header: Sequence[str], used: Sequence[int]) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position in used:
        name = re.sub(r"\s*[\r\n]\s*", " ", unicodedata.normalize("NFC", header[position]))
        name = name or f"column{position + 1}"
        if name in positions:
            spare = (f"{name}_{number}" for number in count(2))
            free = next(each for each in spare if each not in positions and each not in header)
            grid.note(f"{grid.path.name} repeats the name {name!r}; the later one is {free!r}.")
            name = free
        positions[name] = position
    return positions
