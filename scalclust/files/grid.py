"""A file as rows of text cells, before anything is known of headers or types.

CSV files and sheets differ only up to here. A `Grid` offers its first rows, the *head*, as Python
strings in which to look for the table, and then any number of passes over all rows as Arrow arrays.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from itertools import zip_longest
from pathlib import Path

import pyarrow as pa

from scalclust.files.cells import strings

# Rows in which the header and the shape of the table are looked for.
HEAD_ROWS = 200

# Some rows, as one array of cells a column. An empty cell is NULL.
CellBlock = list[pa.Array]


class Grid(ABC):
    head: list[list[str]]  # the first rows, blank ones too
    has_even_rows = True  # whether the format writes out the empty cells that end a row
    decimal_mark: str | None = None  # where the format settles it
    # What to assume when no cell shows the decimal mark. With "." in this string, 1.234 has
    # decimals; with ",", 1,234 is above a thousand. Without its mark here, such a cell is an error.
    english_marks = ""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []

    @abstractmethod
    def blocks(self, skip: int, width: int) -> Generator[CellBlock, None, None]:
        """The rows after the first `skip`, each made `width` cells long."""

    @abstractmethod
    def estimate_rows(self) -> int | None:
        """A guess at the number of rows, header included."""

    def note(self, text: str) -> None:
        """Tell the user how the file is read, once however many passes find the same thing."""
        if text not in self.notes:
            self.notes.append(text)


def head_length(header_row: int | None) -> int:
    """The rows that a grid's head needs, which is more if --header-row points far down."""
    return (header_row or 0) + HEAD_ROWS


def block_from_rows(rows: Sequence[Sequence[str]], width: int) -> CellBlock:
    """Rows of any length, cut or padded to `width` cells."""
    columns = list(zip_longest(*rows))[:width]
    block = [strings(cells) for cells in columns]
    empty_column = pa.nulls(len(rows), pa.string())
    return block + [empty_column] * (width - len(block))
