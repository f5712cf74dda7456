"""The rows of data in a grid: no blank rows, and no totals or remarks below the table."""

import re
from collections.abc import Generator
from contextlib import closing

import numpy as np
import pyarrow as pa

from scalclust.arrow import present
from scalclust.files.cells import from_mask, trim
from scalclust.files.grid import Grid
from scalclust.files.layout import Layout

# The last rows are held back until it is known whether the file ends with them.
_FOOTER_ROWS = 8
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|totale|totaal) ?:?", re.IGNORECASE)
_REMARK = re.compile(r"```|\(\d+ rows?( affected)?\)|#\s.*|[^\W\d][\w ]*: .*|[*©].*\w.*")


def read_body(grid: Grid, layout: Layout) -> Generator[pa.RecordBatch, None, None]:
    names = list(layout.positions)
    held = None
    with closing(grid.blocks(layout.skip, layout.width)) as blocks:
        for cells in blocks:
            block = pa.RecordBatch.from_arrays(
                [cells[at] for at in layout.positions.values()], names
            )
            block = _without_blank_rows(block)
            if held is None:
                held = block
            elif len(block) <= _FOOTER_ROWS:
                if len(held) > _FOOTER_ROWS:
                    yield held[:-_FOOTER_ROWS]
                held = pa.concat_batches([held[-_FOOTER_ROWS:], block])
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
            return block
    return block.filter(from_mask(~blank))


def _without_footer(block: pa.RecordBatch, grid: Grid) -> pa.RecordBatch:
    for _ in range(_FOOTER_ROWS):
        if len(block) < 2 or block.num_columns < 2:
            break
        last = [(cells[-1].as_py() or "").strip() for cells in block.columns]
        position, label = next(((at, cell) for at, cell in enumerate(last) if cell), (0, ""))
        above = block.column(position)[:-1]
        is_remark = sum(map(bool, last)) == 1 and _REMARK.fullmatch(label)
        # A word that other rows have too is a category.
        if not (is_remark or (_TOTAL.fullmatch(label) and label not in above.unique().to_pylist())):
            break
        grid.note(f"The row {label[:40]!r} below the table in {grid.path.name} is skipped.")
        block = block[:-1]
    return block
