"""How delimited text divides into records and cells, and which delimiter it uses."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from scalclust.files.grid import HEAD_ROWS
from scalclust.files.numbers import NUMBER_BY_MARK

# In order of preference: a comma is the likeliest of them to be part of a value.
_DELIMITERS = "\t;|,"
# Excel's way to name the delimiter, in a first line of its own.
_DECLARATION = r'"?sep=(.)"?[\r\n]'
_PLAIN_NUMBER = r"[-+]?[\d.]+([eE][-+]?\d+)?"


def split_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    """The cells of each record, by Python's own parser."""
    # The limit is global to the process, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_delimiter(text: str) -> str:
    """The character that cuts the most rows into equally many cells."""
    declared = re.match(_DECLARATION, text)
    if declared:
        return declared[1]
    first_lines = text.splitlines()[:HEAD_ROWS]
    lines = [line.strip() for line in first_lines if line.strip()]
    if _are_spaced_numbers(lines[1:]):  # the first may be a header
        return " "
    if _is_one_column(lines):
        return ";"  # which cuts nothing, and leaves any commas to be decimal commas
    return max(_DELIMITERS, key=lambda delimiter: _count_even_rows(text, delimiter))


def _are_spaced_numbers(lines: list[str]) -> bool:
    """Whether every line holds equally many numbers, with spaces between them."""
    if not _all_match(f"{_PLAIN_NUMBER}( +{_PLAIN_NUMBER})+", lines):
        return False
    widths = {len(line.split()) for line in lines}
    if len(widths) != 1:
        return False
    # Lines like "12 500" are one number each, with a space between the thousands.
    return not _all_match(NUMBER_BY_MARK["."], lines)


def _is_one_column(lines: list[str]) -> bool:
    """Whether the first line has no delimiter, and the others have at most a decimal comma."""
    if not lines or any(delimiter in lines[0] for delimiter in _DELIMITERS):
        return False
    return _all_match(f"{NUMBER_BY_MARK[',']}|[^{_DELIMITERS}]*", lines)


def _all_match(pattern: str, lines: list[str]) -> bool:
    return all(re.fullmatch(pattern, line) for line in lines)


def _count_even_rows(text: str, delimiter: str) -> int:
    """The most rows that `delimiter` cuts into the same number of cells, two or more."""
    rows = islice(split_rows(text, delimiter), HEAD_ROWS)
    rows_by_width = Counter(len(row) for row in rows if len(row) > 1)
    return max(rows_by_width.values(), default=0)


def record_pattern(delimiter: str) -> bytes:
    """A pattern for one record with its line end.

    Its repeats are possessive (`*+`), so that a record which is cut short fails without
    backtracking. A repeated group is also atomic (`?>`), or Python before 3.11.5 would keep what
    its last, failed try had matched.
    """
    cell_edge = re.escape(delimiter) + r"\r\n"
    unquoted = r'[^"\r\n]*+'
    # A quote in the middle of a cell, as in 12" pipe, is an ordinary character.
    ordinary_quote = rf'(?<=[^{cell_edge}])(?<![{cell_edge}] )"'
    on_one_line = r'"(?>[^"\r\n]*+"")*+[^"\r\n]*+"'
    # A quote that spans lines must end its cell. One that was left open by mistake would
    # otherwise swallow all rows up to the next quote.
    over_lines = rf'"(?>[^"]*+"")*+[^"]*+"(?= *[{cell_edge}])'
    quoted = rf"(?:{ordinary_quote}|{on_one_line}|{over_lines})"
    line_end = r"(?:\r\n|\r|\n)"
    return rf"{unquoted}(?>{quoted}{unquoted})*+{line_end}".encode()
