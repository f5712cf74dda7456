"""Which columns DuckDB's Arrow arrays carry whole. The others go to a file as its own text."""

import re
from collections.abc import Sequence

from scalclust.databases.export import AS_TEXT, UNCHANGED, Export
from scalclust.databases.view import View
from scalclust.table import Column, Kind

# Arrow loses some of each of these, or gives bytes that only DuckDB reads, or Parquet lacks it.
_LOSSY = re.compile(
    r"\b(U?HUGEINT|BIGNUM|VARINT|BIT|TIME WITH TIME ZONE|INTERVAL|UNION|VARIANT|GEOMETRY)\b"
)
_NESTED = re.compile(r"(STRUCT|MAP)\(.*|.*\]", re.DOTALL)
_DECIMAL_DIGITS = 38  # of the Arrow type that a 128-bit integer is sent as


def exports(view: View, columns: Sequence[Column]) -> list[Export]:
    """Where only extreme values would be lost, it takes a query to learn whether there are any."""
    tests = {column: test for column in columns if (test := _fits_arrow(view, column))}
    fits = {}
    if tests:
        listed = ", ".join(f"bool_and({test}) IS NOT false" for test in tests.values())
        (found,) = view.database.execute(f"SELECT {listed} FROM {view.relation.sql}{view.where()}")
        fits = dict(zip(tests, found, strict=True))
    return [
        UNCHANGED if fits.get(column, _always_fits(view, column)) else AS_TEXT for column in columns
    ]


def _fits_arrow(view: View, column: Column) -> str | None:
    """A condition, for a type that Arrow carries only in part."""
    sql = view.database.dialect.quote(column.name)
    if column.type_name in ("HUGEINT", "UHUGEINT"):
        return f"length(ltrim(CAST({sql} AS VARCHAR), '-')) <= {_DECIMAL_DIGITS}"
    if column not in view.key:
        return None
    if column.kind in (Kind.DATE, Kind.TIMESTAMP):
        return f"isfinite({sql}) AND year({sql}) BETWEEN 1 AND 9999"
    return f"hour({sql}) < 24" if column.type_name in ("TIME", "TIME_NS") else None


def _always_fits(view: View, column: Column) -> bool:
    if column.kind is Kind.TEXT:  # the type of an enum holds the user's words
        return True
    is_nested_key = column in view.key and _NESTED.fullmatch(column.type_name)
    return not (is_nested_key or _LOSSY.search(column.type_name))
