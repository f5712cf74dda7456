"""CSV and TSV files.

A *record* is the text of one row: one line, or several if a quoted cell holds line breaks. The text
is cut into *pieces* of whole records. Arrow parses each piece; the rare one that it refuses, for a
short row or a space before a quote, goes through Python's slower parser.
"""

import re
from collections.abc import Generator, Sequence
from contextlib import closing
from itertools import chain, islice
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from scalclust.errors import SourceError
from scalclust.files.csv_syntax import find_delimiter, record_pattern, split_rows
from scalclust.files.decoding import TextFile
from scalclust.files.grid import CellBlock, Grid, block_from_rows, head_length
from scalclust.files.pieces import count_lines, end_of_lines, read_pieces
from scalclust.source import DELIMITER_NAMES, Source

# The start of the text, in which the delimiter is looked for.
_SNIFFED_BYTES = 1 << 18
_JSON_OR_MARKUP = re.compile(rb'\s*(\[\s*)?\{\s*"|\s*<(\?xml|!doctype|html|table)', re.IGNORECASE)
# Commas between cells suggest English numbers. Semicolons are what spreadsheets write where the
# comma is the decimal mark, so with them nothing is assumed.
_ENGLISH_MARKS_BY_DELIMITER = {",": ".,", ";": ""}


class DelimitedGrid(Grid):
    def __init__(self, path: Path, source: Source) -> None:
        super().__init__(path)
        self._file = TextFile(path, source.encoding, self.note)
        with closing(self._file.chunks()) as chunks:
            start = next(chunks)
        self._estimated_rows = round(count_lines(start) / (self._file.share_read or 1))
        if _JSON_OR_MARKUP.match(start):
            raise SourceError(
                f"{path.name} holds a JSON document, XML or HTML. Save it as CSV, Parquet, or "
                "JSON Lines with one object on each line."
            )

        self._delimiter = _choose_delimiter(source.delimiter, start)
        self.english_marks = _ENGLISH_MARKS_BY_DELIMITER.get(self._delimiter, ".")
        self._one_record = re.compile(record_pattern(self._delimiter))
        self._many_records = re.compile(b"(?>%s)*+" % self._one_record.pattern)
        self.head = self._first_rows(head_length(source.header_row))

    def estimate_rows(self) -> int | None:
        return self._estimated_rows

    def blocks(self, skip: int, width: int) -> Generator[CellBlock, None, None]:
        with closing(self._pieces()) as pieces:
            for line, piece in pieces:
                start = 0
                while skip:
                    record = self._one_record.match(piece, start)
                    if record is None:
                        break  # the skipping goes on in the next piece
                    start = record.end()
                    skip -= 1
                line += count_lines(piece[:start])
                piece = piece[start:]
                if not piece:
                    continue
                block = self._parse_with_arrow(piece, width)
                yield block or self._parse_with_python(piece, width, line)

    def _first_rows(self, count: int) -> list[list[str]]:
        with closing(self._pieces()) as pieces:
            rows_by_piece = (split_rows(piece.decode(), self._delimiter) for _, piece in pieces)
            rows = chain.from_iterable(rows_by_piece)
            return list(islice(rows, count))

    def _pieces(self) -> Generator[tuple[int, bytes], None, None]:
        return read_pieces(self._file, self._end_of_records, self._endless_record)

    def _end_of_records(self, text: bytes) -> int:
        """The length of the whole records at the start of `text`."""
        if b'"' not in text:
            return end_of_lines(text)
        records = self._many_records.match(text)
        return records.end() if records else 0

    def _parse_with_arrow(self, piece: bytes, width: int) -> CellBlock | None:
        """The quick way. None if the piece has uneven rows, or spaces that Arrow would misread."""
        has_quotes = b'"' in piece
        if self._delimiter == " ":
            return None  # Arrow would find empty cells in a run of spaces
        if has_quotes and self._delimiter.encode() + b' "' in piece:
            return None  # Arrow would take a quote after a space as part of the cell
        names = [str(position) for position in range(width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(piece),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(piece) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=self._delimiter, newlines_in_values=has_quotes),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False,  # `TextFile` has seen to that
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None
        batches = table.combine_chunks().to_batches()
        return batches[0].columns if batches else None

    def _parse_with_python(self, piece: bytes, width: int, first_line: int) -> CellBlock:
        """The slow way, which pads short rows and gives the line of a row that is too long."""
        rows = list(split_rows(piece.decode(), self._delimiter))
        for index, row in enumerate(rows):
            surplus = "".join(row[width:]).strip()
            if surplus:
                line = first_line + _lines_taken(rows[:index])
                raise SourceError(
                    f"Line {line:,} of {self.path.name} has {len(row)} cells, and the table has "
                    f"{width}. Quote values that hold {self._delimiter!r}, or pass --delimiter or "
                    "--header-row."
                )
            # A row of one cell is more likely a remark than a short row.
            if 1 < len(row) < width:
                self.note(f"Some rows of {self.path.name} are short; their last cells are missing.")
        return block_from_rows(rows, width)

    def _endless_record(self, line: int) -> SourceError:
        return SourceError(
            f"Line {line:,} of {self.path.name} does not end, or opens a quote that is not closed. "
            'Close it, and write a quote inside quotes as "".'
        )


def _choose_delimiter(given: str | None, start: bytes) -> str:
    if given:
        return DELIMITER_NAMES.get(given, given)
    # The cut may fall inside a character.
    return find_delimiter(start[:_SNIFFED_BYTES].decode(errors="ignore"))


def _lines_taken(rows: Sequence[list[str]]) -> int:
    cells = chain.from_iterable(rows)
    breaks_inside_cells = sum(cell.count("\n") for cell in cells)
    return len(rows) + breaks_inside_cells
