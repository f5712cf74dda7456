"""A file as rows of text cells, before anything is known of headers or types."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from itertools import zip_longest
from pathlib import Path

import pyarrow as pa

from scalclust.files.cells import strings

# Rows in which the header and the shape of the table are looked for.
HEAD_ROWS = 200

# Some rows, as one array of cells a column. An empty cell is NULL.
Block = list[pa.Array]


class Grid(ABC):
    head: list[list[str]]  # the first rows, blank ones too
    has_even_rows = True  # whether the format writes out the empty cells that end a row
    decimal_mark: str | None = None  # where the format settles it
    # Where no cell shows the decimal mark: those of 1.234 and 1,234 to take in the English sense.
    english_marks = ""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []

    @abstractmethod
    def blocks(self, skip: int, width: int) -> Generator[Block, None, None]:
        """The rows after the first `skip`, each made `width` cells long."""

    @abstractmethod
    def estimate_rows(self) -> int | None:
        """A guess at the number of rows, header included."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def block_from_rows(rows: Sequence[Sequence[str]], width: int) -> Block:
    columns = list(zip_longest(*rows))[:width]
    return [*map(strings, columns), *[pa.nulls(len(rows), pa.string())] * (width - len(columns))]
