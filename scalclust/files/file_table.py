"""What all file formats share: --where, and batches of the right size.

A format yields blocks of rows as the file stores them, and says how to convert one column of a
block. Rows are filtered before they are converted, so a cell in a row that --where leaves out is
not counted as unreadable.
"""

from abc import abstractmethod
from collections.abc import Generator, Sequence
from contextlib import AbstractContextManager, closing
from pathlib import Path

import numpy as np
import pyarrow as pa

from scalclust.arrow import batch_from_arrow
from scalclust.files.read_errors import explaining_read_errors
from scalclust.files.where import RowFilter
from scalclust.table import Batch, Column, Field, Table, batch_rows


class FileTable(Table):
    def __init__(self, path: Path) -> None:
        self.name = path.name
        self._path = path
        self._filter: RowFilter | None = None

    @abstractmethod
    def _stored_blocks(
        self, columns: Sequence[Column], fields: Sequence[Field]
    ) -> Generator[pa.RecordBatch, None, None]:
        """At least `columns` of every row, as the file holds them, to be converted to `fields`."""

    @abstractmethod
    def _convert(self, stored: pa.Array, field: Field) -> tuple[pa.Array, int]:
        """Values for `batch_from_arrow`, and the number of unreadable cells."""

    def _comparable(self, stored: pa.Array, column: Column) -> pa.Array:
        """Values as --where sees them."""
        return stored

    def _explaining_errors(self) -> AbstractContextManager[None]:
        return explaining_read_errors(self._path)

    def restrict(self, where: str) -> None:
        """From now on, give only the rows that meet this SQL condition."""
        self._filter = RowFilter(where, self.columns)
        # A mistake in the condition should show now, and not when the scan has begun.
        blocks = self._stored_blocks(self._filter.columns, fields=())
        with self._explaining_errors(), closing(blocks):
            first_block = next(blocks, None)
            if first_block is not None:
                self._filtered(first_block[:1])

    def read(self, fields: Sequence[Field]) -> Generator[Batch, None, None]:
        columns = [field.column for field in fields] + self._columns_in_where()
        # Even to count the rows takes one column.
        blocks = self._stored_blocks(columns or self.columns[:1], fields)
        size = batch_rows(fields)
        with self._explaining_errors(), closing(blocks):
            for block in blocks:
                batch = self._batch(self._filtered(block), fields)
                for start in range(0, len(batch), size):
                    yield batch.cut(start, start + size)

    def close(self) -> None:
        if self._filter:
            self._filter.close()

    def _columns_in_where(self) -> list[Column]:
        return self._filter.columns if self._filter else []

    def _filtered(self, block: pa.RecordBatch) -> pa.RecordBatch:
        """The rows of the block that meet --where."""
        if not self._filter:
            return block
        arrays = [self._comparable(block[each.name], each) for each in self._filter.columns]
        positions = self._filter.matches(arrays, len(block))
        return block.take(positions)

    def _batch(self, block: pa.RecordBatch, fields: Sequence[Field]) -> Batch:
        if not fields or not len(block):
            return Batch(np.empty((len(block), 0)))
        arrays = []
        unreadable: dict[str, int] = {}
        for field in fields:
            name = field.column.name
            array, strays = self._convert(block[name], field)
            arrays.append(array)
            # A column may be read as several fields, and its cells must count once.
            if strays > unreadable.get(name, 0):
                unreadable[name] = strays
        batch = batch_from_arrow(arrays, fields)
        batch.unreadable = unreadable
        return batch
