"""Parquet files, a few pages at a time."""

from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from scalclust.arrow import column_from_arrow
from scalclust.errors import SourceError
from scalclust.files.cells import as_text
from scalclust.files.layout import ROW_NAMES
from scalclust.files.table import FileTable, reading
from scalclust.table import Column, Field, Form, batch_rows

_PANDAS_INDEX = "__index_level_0__"
# Without a buffer size, Arrow loads each column of a row group whole, however large.
_BUFFER_BYTES = 1 << 16


class ParquetTable(FileTable):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with self._open() as file:
            schema = file.schema_arrow
            self._rows: int = file.metadata.num_rows
        if repeated := [name for name in schema.names if schema.names.count(name) > 1]:
            raise SourceError(f"{self.name} has two columns named {repeated[0]!r}. Rename one.")
        self._stored_names = {name: name for name in schema.names}
        if _PANDAS_INDEX in schema.names and ROW_NAMES not in schema.names:
            self._stored_names = {ROW_NAMES if n == _PANDAS_INDEX else n: n for n in schema.names}
            self.notes = [f"The pandas index of {self.name} is read as {ROW_NAMES!r}."]
        self.columns = list(map(column_from_arrow, self._stored_names, schema.types))

    def estimate_rows(self) -> int | None:
        return None if self._filter else self._rows

    def vector_width(self, column: Column) -> int:
        tested = self._filter.columns if self._filter else []
        with reading(self._path), closing(self._blocks([column, *tested], 256)) as blocks:
            for block in blocks:
                lengths = pc.list_value_length(self._matching(block)[column.name]).drop_null()
                if len(lengths):
                    return int(lengths[0].as_py())
        return 0

    def _stored(
        self, columns: Sequence[Column], fields: Sequence[Field]
    ) -> Generator[pa.RecordBatch, None, None]:
        return self._blocks(columns, batch_rows(fields))

    def _convert(self, stored: pa.Array, field: Field) -> tuple[pa.Array, int]:
        if pa.types.is_dictionary(stored.type):
            stored = stored.dictionary_decode()
        return as_text(stored) if field.form is Form.TEXT else stored, 0

    def _blocks(
        self, columns: Sequence[Column], rows: int
    ) -> Generator[pa.RecordBatch, None, None]:
        names = list(dict.fromkeys(column.name for column in columns or self.columns[:1]))
        stored = [self._stored_names[name] for name in names]
        with self._open() as file:
            for block in file.iter_batches(rows, columns=stored, use_threads=False):
                yield block.select(stored).rename_columns(names)

    def _open(self) -> pq.ParquetFile:
        return pq.ParquetFile(self._path, buffer_size=_BUFFER_BYTES, pre_buffer=False)
