"""How a database's columns are read so that a file gets their values, in one type each."""

from collections.abc import Sequence

import pyarrow as pa

from scalclust.databases.view import View
from scalclust.table import Column, Form, Kind, Table

# The form to read, and the Arrow type to cast it to, if any.
Export = tuple[Form, pa.DataType | None]
_TEXT: Export = (Form.TEXT, None)
_INTEGER: Export = (Form.INTEGER, None)
_DOUBLE: Export = (Form.NATIVE, pa.float64())
_BYTES: Export = (Form.NATIVE, pa.binary())


def exports(table: Table, columns: Sequence[Column]) -> list[Export]:
    name = table.database.dialect.name if isinstance(table, View) else None
    if name in (None, "duckdb"):
        return [(Form.NATIVE, None)] * len(columns)
    if isinstance(table, View) and name == "sqlite":
        return _by_values(table, columns)
    return [_by_type(column, column in table.key) for column in columns]


def _by_type(column: Column, is_key: bool) -> Export:
    declared = column.type_name.lower()
    if column.kind is Kind.INTEGER:
        fits = not declared.startswith("bit") and not ("big" in declared and "unsigned" in declared)
        return _INTEGER if fits else _TEXT
    if column.kind is Kind.FLOAT and not is_key and declared != "money":
        return Form.TEXT, pa.float64()
    is_bytes = declared == "bytea" or "binary" in declared or "blob" in declared
    return _BYTES if is_bytes else _TEXT


def _by_values(view: View, columns: Sequence[Column]) -> list[Export]:
    """A SQLite column may hold anything, whatever its declared type."""
    quote = view.database.dialect.quote
    listed = ", ".join(f"group_concat(DISTINCT typeof({quote(c.name)}))" for c in columns)
    (found,) = view.database.execute(f"SELECT {listed} FROM {view.relation.sql}{view.where()}")
    choices = [({"integer"}, _INTEGER), ({"integer", "real"}, _DOUBLE), ({"blob"}, _BYTES)]
    held = [set((classes or "null").split(",")) - {"null"} for classes in found]
    return [next((export for allowed, export in choices if h <= allowed), _TEXT) for h in held]
