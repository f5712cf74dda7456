"""How lines of text divide into records and cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from scalclust.files.grid import HEAD_ROWS
from scalclust.files.numbers import PATTERNS

# In order of preference: a comma is the likeliest of them to be part of a value.
_DELIMITERS = "\t;|,"


def split_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    # The limit is global to the process, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_delimiter(text: str) -> str:
    """The character that cuts the most rows into equally many cells."""
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text):
        return declared[1]
    lines = [line.strip() for line in text.splitlines()[:HEAD_ROWS] if line.strip()]
    if _are_spaced_numbers(lines[1:]):
        return " "
    is_one_column = lines and not set(lines[0]) & set(_DELIMITERS)
    if is_one_column and all(re.fullmatch(rf"{PATTERNS[',']}|[^\t;|,]*", line) for line in lines):
        return ";"  # the commas, if any, are decimal commas
    return max(_DELIMITERS, key=lambda each: _even_rows(text, each))


def _are_spaced_numbers(lines: list[str]) -> bool:
    number = r"[-+]?[\d.]+([eE][-+]?\d+)?"
    return (
        all(re.fullmatch(f"{number}( +{number})+", line) for line in lines)
        and len({len(line.split()) for line in lines}) == 1
        and not all(re.fullmatch(PATTERNS["."], line) for line in lines)  # as in 12 500
    )


def _even_rows(text: str, delimiter: str) -> int:
    widths = Counter(len(row) for row in islice(split_rows(text, delimiter), HEAD_ROWS))
    return max((rows for width, rows in widths.items() if width > 1), default=0)


def record_pattern(delimiter: str) -> bytes:
    """A pattern for one record with its line end."""
    edge = re.escape(delimiter) + r"\r\n"
    inside_cell = rf"(?<=[^{edge}])(?<![{edge}] )"
    on_one_line = r'"(?:[^"\r\n]*+"")*+[^"\r\n]*+"'
    # A quote that spans lines must end its cell. One that was left open by mistake would
    # otherwise swallow all rows up to the next quote.
    over_lines = rf'"(?:[^"]*+"")*+[^"]*+"(?= *[{edge}])'
    quoted = rf'(?:{inside_cell}"|{on_one_line}|{over_lines})'
    return rf'[^"\r\n]*+(?:{quoted}[^"\r\n]*+)*+(?:\r\n|\r|\n)'.encode()
