"""JSON Lines: one object on each line, whose keys are the columns."""

import re
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace as changed
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from scalclust.errors import SourceError
from scalclust.files.cell_table import CellTable
from scalclust.files.cells import keep_where, matching, replace
from scalclust.files.decoding import TextFile
from scalclust.files.file_table import StoredColumn
from scalclust.files.json_cells import REMARK, Cells, JsonParser
from scalclust.files.pieces import end_of_lines, read_pieces
from scalclust.files.read_errors import EmptyFileError
from scalclust.limits import MAX_FEATURES
from scalclust.paths import listed
from scalclust.source import Source
from scalclust.table import Column, Field, Form, Kind

# An object whose first key is on the line of its brace. A document that is laid out has none there.
_FIRST_OBJECT = re.compile(rb'\s*+(?>(?:%s).*+\s*+)*+\{[ \t]*["}]' % REMARK.encode())
# The start of the text, in which the keys are looked for.
_SEARCHED_BYTES = 1 << 24
_ELEMENT = r"(?:-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?|null|(?i:nan))"
_VECTOR = rf"\[{_ELEMENT}(?:,{_ELEMENT})*\]"


def is_json_lines(path: Path, encoding: str | None) -> bool:
    with closing(TextFile(path, encoding, lambda _: None).chunks()) as chunks:
        return bool(_FIRST_OBJECT.match(next(chunks)))


class JsonLinesTable(CellTable):
    omits_nulls = True

    def __init__(self, path: Path, source: Source) -> None:
        super().__init__(path)
        self.notes: list[str] = []
        self._file = TextFile(path, source.encoding, self._note)
        self._rows: int | None = None
        self._keys: dict[str, str] = {}  # by column, where other files spell it otherwise
        self._first_cells: list[tuple[Cells, int]] | None = None  # if they are the whole file
        self._names = self._find_keys()
        self._infer_columns(self._names, source, decimal_mark=".", english_marks=".,")

    def estimate_rows(self) -> int | None:
        return None if self.filter else self._rows

    def vector_width(self, column: Column) -> int:
        with closing(self.blocks([column])) as blocks:
            for block in blocks:
                for vector in _vectors(block[column.name])[0].drop_null()[:1]:
                    return len(vector)
        return 0

    def release(self) -> None:
        self._first_cells = None

    def _find_keys(self) -> list[str]:
        names: dict[str, None] = {}
        parser = JsonParser(self.name)
        rows = searched = 0
        parsed = []
        with closing(self._pieces()) as pieces:
            for line, piece in pieces:
                cells, count = parser.parse(piece, line)
                parsed = [(cells, count)] if not rows else []
                names.update(dict.fromkeys(cells))
                rows += count
                searched += len(piece)
                if searched >= _SEARCHED_BYTES:
                    break
            else:
                self._first_cells = parsed or None
        if not names:
            raise EmptyFileError(f"{self.name} is empty.")
        if len(names) > MAX_FEATURES:
            raise SourceError(
                f"{self.name} has {len(names):,} different keys. Keep those you need."
            )
        self._rows = round(rows / (self._file.share_read or 1))
        # An object that is null in some lines is no column beside its own keys.
        objects = {name[: dot.start()] for name in names for dot in re.finditer(r"\.", name)}
        self._known = {*names, *objects}
        return [name for name in names if name not in objects or self._has_values(name)]

    def _has_values(self, name: str) -> bool:
        with closing(self._parsed()) as parsed:
            cells, count = next(parsed)
        return name in cells and cells[name].null_count < count

    def _parsed(self) -> Generator[tuple[Cells, int], None, None]:
        if self._first_cells:
            yield from self._first_cells
            return
        parser = JsonParser(self.name)
        with closing(self._pieces()) as pieces:
            for line, piece in pieces:
                yield parser.parse(piece, line)

    def _body(self) -> Generator[pa.RecordBatch, None, None]:
        has_late_keys = False
        with closing(self._parsed()) as parsed:
            for cells, count in parsed:
                late = [repr(name) for name in cells if name not in self._known]
                if late and not has_late_keys:
                    has_late_keys = True
                    self._note(
                        f"Keys that the first {_SEARCHED_BYTES >> 20} MB of {self.name} lack are "
                        f"not read, such as {listed(late)}. Add them to its first line, as null."
                    )
                nulls = pa.nulls(count, pa.string())
                arrays = [cells.get(self._keys.get(name, name), nulls) for name in self._names]
                yield pa.RecordBatch.from_arrays(arrays, self._names)

    def _pieces(self) -> Generator[tuple[int, bytes], None, None]:
        return read_pieces(self._file, end_of_lines, self._endless_line)

    def _endless_line(self, line: int) -> SourceError:
        return SourceError(f"Line {line:,} of {self.name} does not end. Give each row a line.")

    def conform(self, columns: dict[str, StoredColumn], partition: dict[str, pa.Scalar]) -> None:
        self._names = [name for name in columns if name not in partition]
        self._known.update(self._names)
        super().conform(columns, partition)

    def _rename(self, new_names: dict[str, str]) -> None:
        super()._rename(new_names)
        self._keys = {new: old for old, new in new_names.items()}

    # Arrays of numbers

    def _stored_column(self, name: str, sample: pa.Array) -> StoredColumn:
        stored = super()._stored_column(name, sample)
        if stored.column.kind is Kind.TEXT and matching(sample, _VECTOR).mean() > 0.5:
            return changed(stored, column=Column(name, Kind.VECTOR, "array", width=0))
        return stored

    def _convert(self, stored: pa.Array, field: Field) -> tuple[pa.Array, int]:
        if field.column.kind is Kind.VECTOR and field.form is Form.NUMBER:
            return _vectors(stored)
        return super()._convert(stored, field)

    def _comparable(self, stored: pa.Array, column: Column) -> pa.Array:
        if column.kind is Kind.VECTOR:
            return _vectors(stored)[0]
        return super()._comparable(stored, column)


def _vectors(cells: pa.Array) -> tuple[pa.Array, int]:
    """Lists of doubles, and the number of cells that hold anything else."""
    arrays = keep_where(cells, matching(cells, _VECTOR))
    elements = pc.split_pattern(replace(pc.utf8_trim(arrays, "[]"), "null", "nan"), ",")
    return elements.cast(pa.list_(pa.float64())), arrays.null_count - cells.null_count
