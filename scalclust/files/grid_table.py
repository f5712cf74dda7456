"""A CSV file or a sheet as a table of typed columns.

Opening the table finds its region in the grid, and samples each column to learn its kind, its unit
and its decimal mark. Each read is then a new pass over the file, in which a `CellColumn` converts
the cells of each column that is asked for.
"""

from collections.abc import Generator, Sequence
from contextlib import closing

import pyarrow as pa

from scalclust.errors import SourceError
from scalclust.files.body import read_body
from scalclust.files.cell_column import CellColumn
from scalclust.files.cells import strings, without_missing
from scalclust.files.conventions import Conventions
from scalclust.files.file_table import FileTable
from scalclust.files.grid import Grid
from scalclust.files.inference import NUMERIC_KINDS, are_codes, infer_column
from scalclust.files.numbers import find_unit, mark_shown, simplify
from scalclust.files.region import find_region
from scalclust.source import Source
from scalclust.table import Column, Field, Form

# A column's kind comes from its first values: up to this many from one block.
_MOST_SAMPLED = 2000
# Further blocks are read for as long as a column has fewer values than this.
_FEWEST_SAMPLED = 20


class GridTable(FileTable):
    def __init__(self, grid: Grid, source: Source) -> None:
        super().__init__(grid.path)
        self.notes = grid.notes  # the same list, because it grows during a read
        self._grid = grid
        self._region = find_region(grid, source.header_row)
        self._native_types: dict[str, pa.DataType] = {}

        samples = self._sample()
        units = {name: find_unit(sample) for name, sample in samples.items()}
        self.columns = [infer_column(name, samples[name], units[name]) for name in samples]

        numeric = [column.name for column in self.columns if column.kind in NUMERIC_KINDS]
        marks = {}
        for name in numeric:
            marks[name] = mark_shown(simplify(samples[name], units[name]))
            if units[name]:
                grid.note(f"Column {name!r} is read as numbers, without the {units[name]!r}.")
        marks_seen = {mark for mark in marks.values() if mark}
        conventions = Conventions(grid, self._body, marks_seen)

        self._cell_columns: dict[str, CellColumn] = {}
        for column in self.columns:
            self._cell_columns[column.name] = CellColumn(
                column,
                conventions,
                unit=units[column.name],
                decimal_mark=source.decimal or grid.decimal_mark or marks.get(column.name),
                date_order=source.date_order,
                holds_codes=are_codes(samples[column.name]),
            )

    def estimate_rows(self) -> int | None:
        rows = self._grid.estimate_rows()
        if rows is None or self._filter:
            return None
        return max(rows - self._region.rows_above, 0)

    def vector_width(self, column: Column) -> int:
        return 0  # a cell never holds a vector

    def _stored_blocks(
        self, columns: Sequence[Column], fields: Sequence[Field]
    ) -> Generator[pa.RecordBatch, None, None]:
        copied = [field.column for field in fields if field.form is Form.NATIVE]
        self._find_native_types(copied)
        yield from self._body()

    def _convert(self, stored: pa.Array, field: Field) -> tuple[pa.Array, int]:
        name = field.column.name
        cell_column = self._cell_columns[name]
        if field.form is Form.NUMBER:
            return cell_column.measures(stored)
        if field.iso_dates:
            return cell_column.iso_dates(stored), 0
        if field.form is Form.TEXT:
            return cell_column.categories(stored), 0
        if field.form is Form.INTEGER:
            return cell_column.integers(stored), 0
        values = cell_column.native(stored, self._native_types[name])
        if values is None:
            # The type held every cell a pass ago.
            raise SourceError(f"{self.name} changed while it was read. Run the command again.")
        return values, 0

    def _comparable(self, stored: pa.Array, column: Column) -> pa.Array:
        return self._cell_columns[column.name].comparable(stored)

    def _body(self) -> Generator[pa.RecordBatch, None, None]:
        return read_body(self._grid, self._region)

    def _sample(self) -> dict[str, pa.Array]:
        """The first values of each column: trimmed, and none of them missing."""
        samples = dict.fromkeys(self._region.positions, strings([]))
        wanted = list(samples)
        with closing(self._body()) as blocks:
            for block in blocks:
                for name in wanted:
                    found = without_missing(block[name]).drop_null()
                    samples[name] = pa.concat_arrays([samples[name], found[:_MOST_SAMPLED]])
                wanted = [name for name in wanted if len(samples[name]) < _FEWEST_SAMPLED]
                if not wanted:
                    break
        return samples

    def _find_native_types(self, columns: Sequence[Column]) -> None:
        """Choose types that hold every cell. Any row can rule one out, so this takes a pass."""
        keys = {column.name for column in self.key}
        undecided = {column.name for column in columns} - set(self._native_types)
        candidates = {
            name: self._cell_columns[name].native_types(is_key=name in keys) for name in undecided
        }
        with closing(self._body()) as blocks:
            # Once only text is left for every column, the rest of the file cannot matter.
            while any(candidates.values()):
                block = next(blocks, None)
                if block is None:
                    break
                for name in undecided:
                    fits = self._cell_columns[name].fits
                    cells = block[name]
                    candidates[name] = [each for each in candidates[name] if fits(cells, each)]
        for name, types in candidates.items():
            self._native_types[name] = types[0] if types else pa.string()
