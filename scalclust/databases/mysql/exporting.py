"""How the columns of MySQL and MariaDB are read for a file of labels."""

import re
from collections.abc import Sequence

from scalclust.databases.export import AS_BYTES, AS_TEXT, Export, by_declared_type
from scalclust.databases.view import View
from scalclust.table import Column, Kind

_GEOMETRY = re.compile(r"geom\w*|(multi)?(point|linestring|polygon)")
_LARGEST_SIGNED = (1 << 63) - 1


def exports(view: View, columns: Sequence[Column]) -> list[Export]:
    binary = _binary_strings(view, columns)
    return [AS_BYTES if column in binary else _export(view, column) for column in columns]


def _export(view: View, column: Column) -> Export:
    dialect = view.database.dialect
    sql = dialect.quote(column.name)
    is_key = column in view.key
    if _GEOMETRY.fullmatch(column.type_name):
        return AS_BYTES
    if is_key and column.type_name.startswith(("float", "double")):
        # The text of a FLOAT has six digits, and that of a DOUBLE(M, D) only D decimals.
        return AS_TEXT._replace(sql=f"CAST({sql} + 0e0 AS {dialect.string})")
    # A query does not say whether its column is unsigned.
    may_be_unsigned = column.type_name == "bigint" and not view.relation.named
    if may_be_unsigned and _has_any(view, f"{sql} > {_LARGEST_SIGNED}"):
        return AS_TEXT
    return by_declared_type(column, is_key=is_key)


def _has_any(view: View, condition: str) -> bool:
    rows = f"{view.relation.sql}{view.where([condition])}"
    return bool(view.database.execute(f"SELECT 1 FROM {rows} LIMIT 1"))


def _binary_strings(view: View, columns: Sequence[Column]) -> list[Column]:
    """A query does not tell them from text, as which their bytes would be garbled."""
    strings = [column for column in columns if column.kind is Kind.TEXT]
    if view.relation.named or not strings:
        return []
    quote = view.database.dialect.quote
    listed = ", ".join(f"CHARSET(max({quote(column.name)}))" for column in strings)
    (found,) = view.database.execute(f"SELECT {listed} FROM {view.relation.sql} WHERE false")
    return [column for column, name in zip(strings, found, strict=True) if name == "binary"]
