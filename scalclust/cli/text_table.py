"""Tables of text, printed to fit a terminal."""

from dataclasses import dataclass

import rich.box
import rich.table
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

# What rich puts between two columns.
_GAP_WIDTH = 3


@dataclass(frozen=True)
class TextTable:
    headings: list[str]
    rows: list[list[str]]
    left_aligned: int = 0  # the column that holds words; the others hold figures
    also_left: int | None = None

    def transposed(self) -> "TextTable":
        """With the first column as the headings, and the headings as the first column."""
        headings, *rows = self._columns()
        return TextTable(headings, rows)

    def with_words(self, place: int, heading: str, cells: list[str]) -> "TextTable":
        """With a second column of words, in front of the first."""
        lines = zip([self.headings, *self.rows], [heading, *cells], strict=True)
        headings, *rows = ([*line[:place], cell, *line[place:]] for line, cell in lines)
        return TextTable(headings, rows, self.left_aligned + 1, also_left=place)

    def print(self, console: Console) -> None:
        """After a blank line. A cell that is too wide is folded."""
        table = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for index, heading in enumerate(self.headings):
            is_left = index in (self.left_aligned, self.also_left)
            table.add_column(Text(heading), justify="left" if is_left else "right", overflow="fold")
        for row in self.rows:
            table.add_row(*map(Text, row))
        console.print()
        console.print(table)

    def print_in_parts(self, console: Console) -> None:
        """In as many tables as it takes, since a cut number is worse than a second table.

        Each part repeats the first column, and has at least one other.
        """
        if not self.rows:
            return
        widths = [max(map(cell_len, column)) + _GAP_WIDTH for column in self._columns()]
        room = console.width - widths[0]
        start = 1
        while start < len(widths):
            stop = start + 1
            while stop < len(widths) and sum(widths[start : stop + 1]) <= room:
                stop += 1
            self._part(start, stop).print(console)
            start = stop

    def _columns(self) -> list[list[str]]:
        """Each with its heading first."""
        return [list(column) for column in zip(self.headings, *self.rows, strict=True)]

    def _part(self, start: int, stop: int) -> "TextTable":
        headings = [self.headings[0], *self.headings[start:stop]]
        rows = [[row[0], *row[start:stop]] for row in self.rows]
        return TextTable(headings, rows)
