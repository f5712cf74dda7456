"""CSV and TSV files.

The text is cut into pieces of whole records. Arrow parses each piece; the rare one that it
refuses, for a short row or a space before a quote, goes through Python's slower parser.
"""

import re
from collections.abc import Generator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from scalclust.errors import SourceError
from scalclust.files.decoding import TextFile
from scalclust.files.dialect import find_delimiter, record_pattern, split_rows
from scalclust.files.grid import HEAD_ROWS, Block, Grid, block_from_rows
from scalclust.source import DELIMITER_NAMES, Source

_LONGEST_RECORD_BYTES = 1 << 24
_SNIFFED_BYTES = 1 << 18


class DelimitedGrid(Grid):
    def __init__(self, path: Path, source: Source) -> None:
        super().__init__(path)
        self._file = TextFile(path, source.encoding, self.note)
        with closing(self._file.chunks()) as chunks:
            start = next(chunks)
        self._rows = round(_count_lines(start) / (self._file.share_read or 1))
        if re.match(rb'\s*(\[\s*)?\{\s*"|\s*<(\?xml|!doctype|html|table)', start, re.IGNORECASE):
            raise SourceError(f"{path.name} holds JSON, XML or HTML. Save it as CSV or Parquet.")
        if source.delimiter:
            self._delimiter = DELIMITER_NAMES.get(source.delimiter, source.delimiter)
        else:
            self._delimiter = find_delimiter(start[:_SNIFFED_BYTES].decode(errors="ignore"))
        self.english_marks = {",": ".,", ";": ""}.get(self._delimiter, ".")
        self._record = re.compile(record_pattern(self._delimiter))
        self._records = re.compile(b"(?:%s)*+" % self._record.pattern)
        with closing(self._pieces()) as pieces:
            rows = (split_rows(piece.decode(), self._delimiter) for _, piece in pieces)
            self.head = list(
                islice(chain.from_iterable(rows), (source.header_row or 0) + HEAD_ROWS)
            )

    def estimate_rows(self) -> int | None:
        return self._rows

    def blocks(self, skip: int, width: int) -> Generator[Block, None, None]:
        with closing(self._pieces()) as pieces:
            for line, piece in pieces:
                start = 0
                while skip and (record := self._record.match(piece, start)):
                    start, skip = record.end(), skip - 1
                line, piece = line + _count_lines(piece[:start]), piece[start:]
                if piece:
                    yield self._parse_even(piece, width) or self._parse_uneven(piece, width, line)

    def _pieces(self) -> Generator[tuple[int, bytes], None, None]:
        """Runs of whole records, each with the number of its first line."""
        line, rest = 1, b""
        with closing(self._file.chunks()) as chunks:
            for chunk in chunks:
                text = rest + chunk
                # A final CR waits for the LF that may follow it.
                end = self._end_of_records(text.removesuffix(b"\r"))
                piece, rest = text[:end], text[end:]
                if piece:
                    yield line, piece
                    line += _count_lines(piece)
                if len(rest) > _LONGEST_RECORD_BYTES:
                    raise self._endless_record(line)
        # Some Windows programs end a file with Ctrl-Z.
        if rest := rest.removesuffix(b"\x1a"):
            if self._end_of_records(rest + b"\n") <= len(rest):
                raise self._endless_record(line)
            yield line, rest + b"\n"

    def _end_of_records(self, text: bytes) -> int:
        if b'"' not in text:
            return max(text.rfind(b"\n"), text.rfind(b"\r")) + 1
        records = self._records.match(text)
        return records.end() if records else 0

    def _parse_even(self, piece: bytes, width: int) -> Block | None:
        has_quotes = b'"' in piece
        if self._delimiter == " " or (has_quotes and self._delimiter.encode() + b' "' in piece):
            return None
        names = [str(position) for position in range(width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(piece),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(piece) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=self._delimiter, newlines_in_values=has_quotes),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None
        batches = table.combine_chunks().to_batches()
        return batches[0].columns if batches else None

    def _parse_uneven(self, piece: bytes, width: int, line: int) -> Block:
        rows = list(split_rows(piece.decode(), self._delimiter))
        for index, row in enumerate(rows):
            if "".join(row[width:]).strip():
                line += index + sum(cell.count("\n") for each in rows[:index] for cell in each)
                raise SourceError(
                    f"Line {line:,} of {self.path.name} has {len(row)} cells, and the table has "
                    f"{width}. Quote values that hold {self._delimiter!r}, or pass --delimiter or "
                    "--header-row."
                )
            if 1 < len(row) < width:
                self.note(f"Some rows of {self.path.name} are short; their last cells are missing.")
        return block_from_rows(rows, width)

    def _endless_record(self, line: int) -> SourceError:
        return SourceError(
            f"Line {line:,} of {self.path.name} does not end, or opens a quote that is not closed. "
            'Close it, and write a quote inside quotes as "".'
        )


def _count_lines(text: bytes) -> int:
    return text.count(b"\n") or text.count(b"\r")
