"""Parquet files, a few pages at a time."""

from collections.abc import Generator
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from scalclust.arrow import column_from_arrow, intervals_from_parquet
from scalclust.errors import SourceError
from scalclust.files.arrow_table import ArrowTable
from scalclust.files.region import INDEX_NAME
from scalclust.table import Column, Kind

# What pandas calls an index that has no name.
_PANDAS_INDEX = "__index_level_0__"
# Without a buffer size, Arrow loads each column of a row group whole, however large.
_BUFFER_BYTES = 1 << 16


class ParquetTable(ArrowTable):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with self._open() as file:
            schema = file.schema_arrow
            self._rows = file.metadata.num_rows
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

    def _comparable(self, stored: pa.Array, column: Column) -> pa.Array:
        if column.kind is Kind.INTERVAL and pa.types.is_fixed_size_binary(stored.type):
            return intervals_from_parquet(stored)
        return stored

    def _blocks(self, names: list[str], rows: int) -> Generator[pa.RecordBatch, None, None]:
        stored_names = [self._stored_names[name] for name in names]
        with self._open() as file:
            for block in file.iter_batches(rows, columns=stored_names, use_threads=False):
                yield block.select(stored_names).rename_columns(names)

    def _open(self) -> pq.ParquetFile:
        return pq.ParquetFile(self._path, buffer_size=_BUFFER_BYTES, pre_buffer=False)
