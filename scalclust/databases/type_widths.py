"""Whether one SQL type can hold every value of another, told from how the two are written.

A label table's key follows the source's when that widens, as from varchar(3) to varchar(10) or from
integer to bigint. Any doubt comes out as "cannot hold", which is the safe side.
"""

import math
import re
from typing import NamedTuple

# In each list a type holds all those before it.
_LADDERS = [
    ["real", "float", "double precision", "double"],
    ["char", "varchar", "character varying", "text", "mediumtext", "longtext"],
    ["varbinary", "blob", "mediumblob", "longblob"],
    ["timestamp_s", "timestamp_ms", "timestamp"],
]
_INTEGER_BITS = {
    "tinyint": 8,
    "smallint": 16,
    "mediumint": 24,
    "int": 32,
    "integer": 32,
    "bigint": 64,
    "hugeint": 128,
}
_MOST_DIGITS = 50  # more than any integer type has
_DECIMALS = ("numeric", "decimal")
_SIZES = re.compile(r"\((.*)\)", re.DOTALL)


class SqlType(NamedTuple):
    declared: str  # such as varchar(10)
    collation: str = ""  # as COLLATE takes it

    @property
    def sql(self) -> str:
        return f"{self.declared} COLLATE {self.collation}" if self.collation else self.declared

    def holds(self, other: "SqlType") -> bool:
        """Whatever their collations."""
        if self.declared == other.declared:
            return True
        ours, theirs = _Parts.of(self.declared), _Parts.of(other.declared)
        if theirs.family in _INTEGER_BITS:
            return ours.highest_integer >= theirs.highest_integer
        if ours.family == theirs.family:
            return _sizes_hold(ours, theirs)
        for ladder in _LADDERS:
            if ours.family in ladder and theirs.family in ladder:
                is_above = ladder.index(ours.family) > ladder.index(theirs.family)
                return is_above and (not ours.sizes or _sizes_hold(ours, theirs))
        return False


class _Parts(NamedTuple):
    family: str
    sizes: list[str]  # what stands in its parentheses: numbers, or an enum's values
    is_unsigned: bool

    @classmethod
    def of(cls, declared: str) -> "_Parts":
        found = _SIZES.search(declared)
        sizes = [size.strip() for size in found[1].split(",")] if found else []
        words = _SIZES.sub("", declared).lower().split()
        family = " ".join(word for word in words if word != "unsigned")
        if family.removeprefix("u") in _INTEGER_BITS:  # as DuckDB spells them
            return cls(
                family.removeprefix("u"), sizes, family.startswith("u") or "unsigned" in words
            )
        return cls(family, sizes, "unsigned" in words)

    @property
    def highest_integer(self) -> float:
        """Negative keys are so rare that the sign is left for the database to refuse."""
        if self.family in _INTEGER_BITS:
            sign_bits = 0 if self.is_unsigned else 1
            return float(2 ** (_INTEGER_BITS[self.family] - sign_bits))
        if self.family in _DECIMALS:
            return float(10 ** min(_limits(self)[0], _MOST_DIGITS)) if self.sizes else math.inf
        return 0


def _sizes_hold(ours: _Parts, theirs: _Parts) -> bool:
    if not ours.sizes or not theirs.sizes:
        return not ours.sizes  # with no size there is no limit
    if ours.family == "enum":
        return set(ours.sizes) >= set(theirs.sizes)
    if not all(size.isdecimal() for size in ours.sizes + theirs.sizes):
        return False
    our_limits, their_limits = _limits(ours), _limits(theirs)
    if len(our_limits) != len(their_limits):
        return False
    return all(a >= b for a, b in zip(our_limits, their_limits, strict=True))


def _limits(parts: _Parts) -> list[int]:
    sizes = [int(size) for size in parts.sizes]
    if parts.family in _DECIMALS and len(sizes) == 2:
        digits, decimals = sizes
        return [digits - decimals, decimals]
    return sizes
