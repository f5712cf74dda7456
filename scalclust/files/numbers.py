"""Numbers as people write them: 1,234.5 and 1.234,5, (12) and 12-, $5 and 5 kg."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scalclust.arrow import present
from scalclust.files.cells import (
    is_ascii,
    keep,
    matching,
    may_hold,
    replace,
    try_cast,
    without_missing,
)

CURRENCIES = "$€£¥₹₩₽₺"
# What may follow a number as its unit.
UNIT = r"%|[^\x00-@\[-`{-\x7f][^\x00-.0-@]{0,11}[23]?"


def _pattern(mark: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    digits = rf"(?:\d+|{grouped}{lakhs})(?:[{mark}]\d*)?|[{mark}]\d+"
    return rf"[-+]?(?:(?:{digits})(?:[eE][-+]?\d+)?|(?i:inf|infinity))"


# The spelling of a number, by its decimal mark.
PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
ANY_NUMBER = "|".join(PATTERNS.values())
# About one with the one decimal mark, and about a thousand with the other.
AMBIGUOUS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
WHOLE = r"[-+]?\d+"


def find_unit(cells: pa.Array) -> str:
    """The one currency sign among `cells`, or the unit that nearly all of them end in."""
    if try_cast(cells, pa.float64()) is not None:
        return ""
    cells = simplify(cells)
    signs = [sign for sign in CURRENCIES if pc.any(pc.match_substring(cells, sign)).as_py()]
    if len(signs) == 1:
        return signs[0]
    units = pc.extract_regex(cells, rf"^(?:{ANY_NUMBER}) ?(?P<unit>{UNIT})$").drop_null()
    for each in pc.value_counts(units.field(0)).to_pylist():
        if each["counts"] >= max(min(0.9 * len(cells), len(cells) - 1), 2):
            return str(each["values"])
    return ""


def simplify(cells: pa.Array, unit: str = "") -> pa.Array:
    """With ASCII digits, the sign in front and no unit."""
    if not is_ascii(cells):
        # Normalising would make 10² into 102.
        cells = pc.utf8_normalize(replace(cells, r"(\d)([¹²³⁰⁴-⁹])", r"\1^\2"), "NFKC")
        cells = replace(replace(cells, "[\u2212\u2013]", "-"), "\u2019", "'")
    if unit in tuple(CURRENCIES):
        cells = replace(cells, f" ?[{unit}] ?", "")
    elif unit:
        # Among 5k and 12k, a bare 800 is in another unit. Only zero is the same in all.
        suffix = " ?" + re.escape(unit) + "$"
        cells = replace(keep(cells, matching(cells, f"0|.*{suffix}")), suffix, "")
    if may_hold(cells, b"(-"):
        cells = replace(cells, r"^(?:\(([\d.,' ]+)\)|([\d.,' ]+)-)$", r"-\1\2")
    return cells


def mark_shown(cells: pa.Array) -> str | None:
    """The decimal mark of most of the simplified cells that can be read in only one way."""
    if not may_hold(cells, b".,"):
        return None
    point, comma = (matching(cells, PATTERNS[mark]) for mark in ".,")
    lead = int((point & ~comma).sum()) - int((comma & ~point).sum())
    return None if not lead else "." if lead > 0 else ","


class NumberParser:
    """Reads one column. Its decimal mark is settled by the first cell that needs one."""

    def __init__(self, unit: str, mark: str | None, settle: Callable[[pa.Array], str]) -> None:
        self.unit = unit
        self._mark = mark
        self._settle = settle

    def parse(self, cells: pa.Array) -> tuple[pa.Array, int]:
        """Doubles, and the number of cells that are neither numbers nor missing."""
        if (numbers := self.parse_plain(cells)) is not None:
            return numbers, 0
        cells = without_missing(cells)
        if (numbers := self.parse_plain(cells)) is not None:
            return numbers, 0
        numbers = self.respell(cells).cast(pa.float64())
        return numbers, int(np.sum(present(cells) & ~present(numbers)))

    def respell(self, cells: pa.Array) -> pa.Array:
        """Trimmed cells as a program would write them; NULL for those that are not numbers."""
        cells = simplify(cells, self.unit)
        if self._mark is None and (mark_shown(cells) or matching(cells, AMBIGUOUS).any()):
            self._mark = self._settle(cells)
        mark = self._mark or "."
        cells = keep(cells, matching(cells, PATTERNS[mark]))
        separators = " '" + ("," if mark == "." else ".")
        if may_hold(cells, separators.encode()):
            cells = replace(cells, f"[{separators}]", "")
        return pc.replace_substring(cells, ",", ".") if mark == "," else cells

    def parse_plain(self, cells: pa.Array) -> pa.Array | None:
        """The quick way: doubles, or None unless every cell is a plain number."""
        if self.unit not in ("", *CURRENCIES) or (self._mark != "." and may_hold(cells, b".")):
            return None
        if self._mark == ",":
            cells = pc.replace_substring(cells, ",", ".")
        return try_cast(cells, pa.float64())
