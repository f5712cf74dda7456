"""The rows of data in a grid: no blank rows, and no totals or remarks below the table.

A row that says "Total" is a footer only if the file ends with it, and a stream does not say that it
is about to end. So the last rows that were read are always held back until more arrive.
"""

import re
from collections.abc import Generator
from contextlib import closing

import numpy as np
import pyarrow as pa

from scalclust.arrow import present
from scalclust.files.cells import QUOTED_CHARACTERS, from_mask, trim
from scalclust.files.grid import Grid
from scalclust.files.region import TableRegion

_MOST_FOOTER_ROWS = 8
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|totale|totaal) ?:?", re.IGNORECASE)
_REMARK = re.compile(
    r"```"  # the end of a Markdown code block
    r"|\(\d+ rows?( affected)?\)"  # what SQL shells print below a result
    r"|#\s.*"  # a comment
    r"|[^\W\d][\w ]*: .*"  # "Source: the census"
    r"|[*©].*\w.*"  # a footnote or a copyright line
)


def read_body(grid: Grid, region: TableRegion) -> Generator[pa.RecordBatch, None, None]:
    """The table's rows, as blocks of text cells under the columns' names."""
    names = list(region.positions)
    held = None
    with closing(grid.blocks(region.rows_above, region.width)) as blocks:
        for cells in blocks:
            columns = [cells[position] for position in region.positions.values()]
            block = _without_blank_rows(pa.RecordBatch.from_arrays(columns, names))
            if held is None:
                held = block
            elif len(block) <= _MOST_FOOTER_ROWS:
                # This block is so short that a footer could begin in the one before it.
                if len(held) > _MOST_FOOTER_ROWS:
                    yield held[:-_MOST_FOOTER_ROWS]
                held = pa.concat_batches([held[-_MOST_FOOTER_ROWS:], block])
            else:
                yield held
                held = block
    if held is not None:
        yield _without_footer(held, grid)


def _without_blank_rows(block: pa.RecordBatch) -> pa.RecordBatch:
    blank = np.ones(len(block), bool)
    for cells in block.columns:
        blank &= ~present(trim(cells))
        if not blank.any():
            return block  # usually at the first column
    return block.filter(from_mask(~blank))


def _without_footer(block: pa.RecordBatch, grid: Grid) -> pa.RecordBatch:
    for _ in range(_MOST_FOOTER_ROWS):
        # With one row or one column, nothing tells a footer from data.
        if len(block) < 2 or block.num_columns < 2:
            break
        footer = _footer_text(block)
        if footer is None:
            break
        quoted = footer[:QUOTED_CHARACTERS]
        grid.note(f"The row {quoted!r} below the table in {grid.path.name} is skipped.")
        block = block[:-1]
    return block


def _footer_text(block: pa.RecordBatch) -> str | None:
    """The first text in the block's last row, if that row is a total or a remark."""
    last_row = [(cells[-1].as_py() or "").strip() for cells in block.columns]
    nonblank = [position for position, cell in enumerate(last_row) if cell]
    if not nonblank:
        return None
    position = nonblank[0]
    text = last_row[position]
    if len(nonblank) == 1 and _REMARK.fullmatch(text):
        return text
    if not _TOTAL.fullmatch(text):
        return None
    # A word that other rows have too is a category.
    words_above = block.column(position)[:-1].unique().to_pylist()
    return None if text in words_above else text
