"""Parquet files, a few pages at a time."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from scalclust.arrow import column_from_arrow, intervals_from_parquet
from scalclust.errors import SourceError
from scalclust.files.cells import as_text
from scalclust.files.file_table import FileTable
from scalclust.files.read_errors import explaining_read_errors
from scalclust.files.region import INDEX_NAME
from scalclust.table import Column, Field, Form, Kind, batch_rows

# What pandas calls an index that has no name.
_PANDAS_INDEX = "__index_level_0__"
# Without a buffer size, Arrow loads each column of a row group whole, however large.
_BUFFER_BYTES = 1 << 16
# Rows in a block while a vector's width is unknown. They are few, because it may be very wide.
_PROBED_ROWS = 256


class ParquetTable(FileTable):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with self._open() as file:
            schema = file.schema_arrow
            self._rows: int = file.metadata.num_rows
            intervals = {each.path for each in file.schema if each.converted_type == "INTERVAL"}
        names = list(schema.names)
        for name in names:
            if names.count(name) > 1:
                raise SourceError(f"{self.name} has two columns named {name!r}. Rename one.")
        if _PANDAS_INDEX in names and INDEX_NAME not in names:
            names[names.index(_PANDAS_INDEX)] = INDEX_NAME
            self.notes = [f"The pandas index of {self.name} is read as {INDEX_NAME!r}."]
        # From the name that the user sees to the one in the file.
        self._stored_names = dict(zip(names, schema.names, strict=True))
        self.columns = []
        for name, stored in zip(names, schema, strict=True):
            column = column_from_arrow(name, stored.type)
            is_interval = stored.name in intervals
            self.columns.append(replace(column, kind=Kind.INTERVAL) if is_interval else column)

    def estimate_rows(self) -> int | None:
        return None if self._filter else self._rows

    def vector_width(self, column: Column) -> int:
        blocks = self._blocks([column, *self._columns_in_where()], _PROBED_ROWS)
        with explaining_read_errors(self._path), closing(blocks):
            for block in blocks:
                vectors = self._filtered(block)[column.name]
                lengths = pc.list_value_length(vectors).drop_null()
                if len(lengths):
                    return int(lengths[0].as_py())
        return 0

    def _stored_blocks(
        self, columns: Sequence[Column], fields: Sequence[Field]
    ) -> Generator[pa.RecordBatch, None, None]:
        return self._blocks(columns, batch_rows(fields))

    def _convert(self, stored: pa.Array, field: Field) -> tuple[pa.Array, int]:
        if pa.types.is_dictionary(stored.type):
            stored = stored.dictionary_decode()
        if field.form is Form.TEXT:
            stored = as_text(stored)
        if field.form is Form.NUMBER:
            stored = self._comparable(stored, field.column)
        return stored, 0  # a typed column has no unreadable cells

    def _comparable(self, stored: pa.Array, column: Column) -> pa.Array:
        if column.kind is Kind.INTERVAL and pa.types.is_fixed_size_binary(stored.type):
            return intervals_from_parquet(stored)
        return stored

    def _blocks(
        self, columns: Sequence[Column], rows: int
    ) -> Generator[pa.RecordBatch, None, None]:
        """Blocks of up to `rows` rows, with each of `columns` once."""
        columns = columns or self.columns[:1]
        names = list(dict.fromkeys(column.name for column in columns))
        stored_names = [self._stored_names[name] for name in names]
        with self._open() as file:
            for block in file.iter_batches(rows, columns=stored_names, use_threads=False):
                yield block.select(stored_names).rename_columns(names)

    def _open(self) -> pq.ParquetFile:
        return pq.ParquetFile(self._path, buffer_size=_BUFFER_BYTES, pre_buffer=False)
