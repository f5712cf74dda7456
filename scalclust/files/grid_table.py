"""A CSV file or a sheet as a table of typed columns."""

from collections.abc import Generator, Sequence
from contextlib import closing

import pyarrow as pa

from scalclust.errors import SourceError
from scalclust.files.body import read_body
from scalclust.files.cell_column import CellColumn
from scalclust.files.cells import strings, without_missing
from scalclust.files.conventions import Conventions
from scalclust.files.grid import Grid
from scalclust.files.inference import are_codes, infer_column
from scalclust.files.layout import find_layout
from scalclust.files.numbers import find_unit, mark_shown, simplify
from scalclust.files.table import FileTable
from scalclust.source import Source
from scalclust.table import Column, Field, Form, Kind

# A column's kind comes from its first values. The file is searched until it has the fewest.
_MOST_SAMPLED = 2000
_FEWEST_SAMPLED = 20


class GridTable(FileTable):
    def __init__(self, grid: Grid, source: Source) -> None:
        super().__init__(grid.path)
        self.notes = grid.notes  # the same list, because it grows during a read
        self._grid = grid
        self._layout = find_layout(grid, source.header_row)
        self._native_types: dict[str, pa.DataType] = {}

        samples = self._sample()
        units = {name: find_unit(sample) for name, sample in samples.items()}
        self.columns = [infer_column(name, samples[name], units[name]) for name in samples]
        numeric = [each.name for each in self.columns if each.kind in (Kind.INTEGER, Kind.FLOAT)]
        marks = {name: mark_shown(simplify(samples[name], units[name])) for name in numeric}
        conventions = Conventions(grid, self._body, set(filter(None, marks.values())))
        self._readers = {
            column.name: CellColumn(
                column,
                conventions,
                unit=units[column.name],
                decimal_mark=source.decimal or grid.decimal_mark or marks.get(column.name),
                date_order=source.date_order,
                holds_codes=are_codes(samples[column.name]),
            )
            for column in self.columns
        }
        for name in numeric:
            if units[name]:
                grid.note(f"Column {name!r} is read as numbers, without the {units[name]!r}.")

    def estimate_rows(self) -> int | None:
        rows = self._grid.estimate_rows()
        return None if rows is None or self._filter else max(rows - self._layout.skip, 0)

    def vector_width(self, column: Column) -> int:
        return 0

    def _stored(
        self, columns: Sequence[Column], fields: Sequence[Field]
    ) -> Generator[pa.RecordBatch, None, None]:
        self._find_native_types([each.column for each in fields if each.form is Form.NATIVE])
        yield from self._body()

    def _convert(self, stored: pa.Array, field: Field) -> tuple[pa.Array, int]:
        name = field.column.name
        reader = self._readers[name]
        if field.form is Form.NUMBER:
            return reader.measures(stored)
        if field.form is Form.TEXT:
            return reader.categories(stored), 0
        if field.form is Form.INTEGER:
            return reader.integers(stored), 0
        if (values := reader.native(stored, self._native_types[name])) is None:
            raise SourceError(f"{self.name} changed while it was read. Run the command again.")
        return values, 0

    def _comparable(self, stored: pa.Array, column: Column) -> pa.Array:
        return self._readers[column.name].comparable(stored)

    def _body(self) -> Generator[pa.RecordBatch, None, None]:
        return read_body(self._grid, self._layout)

    def _sample(self) -> dict[str, pa.Array]:
        samples = dict.fromkeys(self._layout.positions, strings([]))
        wanted = list(samples)
        with closing(self._body()) as blocks:
            for block in blocks:
                for name in wanted:
                    found = without_missing(block[name]).drop_null()[:_MOST_SAMPLED]
                    samples[name] = pa.concat_arrays([samples[name], found])
                if not (wanted := [n for n in wanted if len(samples[n]) < _FEWEST_SAMPLED]):
                    break
        return samples

    def _find_native_types(self, columns: Sequence[Column]) -> None:
        """Choose types that hold every cell. Any row can rule one out, so this takes a pass."""
        keys = {column.name for column in self.key}
        candidates = {
            name: self._readers[name].native_types(name in keys)
            for name in {column.name for column in columns} - set(self._native_types)
        }
        with closing(self._body()) as blocks:
            while any(candidates.values()) and (block := next(blocks, None)) is not None:
                for name, types in candidates.items():
                    types[:] = [t for t in types if self._readers[name].fits(block[name], t)]
        for name, types in candidates.items():
            self._native_types[name] = types[0] if types else pa.string()
