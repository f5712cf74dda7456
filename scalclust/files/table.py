"""What all file formats share: --where, batches of the right size, and errors."""

import csv
import zlib
from abc import abstractmethod
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import pyarrow as pa

from scalclust.arrow import batch_from_arrow
from scalclust.errors import SourceError
from scalclust.files.where import RowFilter
from scalclust.table import Batch, Column, Field, Table, batch_rows


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn what the readers raise for a damaged or forbidden file into a SourceError."""
    try:
        yield
    except (OSError, EOFError, zlib.error, csv.Error, BadZipFile, pa.ArrowException) as error:
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise SourceError(
            f"Cannot read {path}: {cause.rstrip('.')}. Check that it is whole and readable."
        ) from error


class FileTable(Table):
    def __init__(self, path: Path) -> None:
        self.name = path.name
        self._path = path
        self._filter: RowFilter | None = None

    @abstractmethod
    def _stored(
        self, columns: Sequence[Column], fields: Sequence[Field]
    ) -> Generator[pa.RecordBatch, None, None]:
        """At least `columns` of every row, as the file holds them, to be converted to `fields`."""

    @abstractmethod
    def _convert(self, stored: pa.Array, field: Field) -> tuple[pa.Array, int]:
        """Values for `batch_from_arrow`, and the number of unreadable cells."""

    def _comparable(self, stored: pa.Array, column: Column) -> pa.Array:
        """Values as --where sees them."""
        return stored

    def restrict(self, where: str) -> None:
        self._filter = RowFilter(where, self.columns)
        # A mistake in the condition should show now, and not when the scan has begun.
        with reading(self._path), closing(self._stored(self._filter.columns, ())) as blocks:
            if (block := next(blocks, None)) is not None:
                self._matching(block[:1])

    def read(self, fields: Sequence[Field]) -> Generator[Batch, None, None]:
        tested = self._filter.columns if self._filter else []
        columns = [field.column for field in fields] + tested
        size = batch_rows(fields)
        blocks = self._stored(columns or self.columns[:1], fields)
        with reading(self._path), closing(blocks):
            for block in blocks:
                batch = self._batch(self._matching(block), fields)
                for start in range(0, len(batch), size):
                    yield batch.cut(start, start + size)

    def close(self) -> None:
        if self._filter:
            self._filter.close()

    def _matching(self, block: pa.RecordBatch) -> pa.RecordBatch:
        if not self._filter:
            return block
        arrays = [self._comparable(block[each.name], each) for each in self._filter.columns]
        return block.take(self._filter.matches(arrays, len(block)))

    def _batch(self, block: pa.RecordBatch, fields: Sequence[Field]) -> Batch:
        if not fields or not len(block):
            return Batch(np.empty((len(block), 0)))
        arrays = []
        unreadable: Counter[str] = Counter()
        for field in fields:
            array, strays = self._convert(block[field.column.name], field)
            arrays.append(array)
            unreadable |= Counter({field.column.name: strays})
        batch = batch_from_arrow(arrays, fields)
        batch.unreadable = dict(unreadable)
        return batch
