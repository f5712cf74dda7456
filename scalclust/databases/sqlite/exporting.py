"""How SQLite's columns are read for a file of labels.

A column may hold anything, whatever its declared type, so all its values decide.
"""

from collections.abc import Sequence

from scalclust.databases.export import AS_BYTES, AS_DOUBLE, AS_INTEGER, AS_TEXT, Export
from scalclust.databases.view import View
from scalclust.table import Column

_EXACT_IN_A_DOUBLE = 1 << 53


def exports(view: View, columns: Sequence[Column]) -> list[Export]:
    names = [view.database.dialect.quote(column.name) for column in columns]
    listed = ", ".join(f"group_concat(DISTINCT {_storage_class(name)})" for name in names)
    (found,) = view.database.execute(f"SELECT {listed} FROM {view.relation.sql}{view.where()}")
    return [
        _narrowest(name, set((classes or "null").split(",")) - {"null"})
        for name, classes in zip(names, found, strict=True)
    ]


def _storage_class(sql: str) -> str:
    """As `typeof` gives it, but an integer that a double might round is "long"."""
    is_long = f"{sql} NOT BETWEEN {-_EXACT_IN_A_DOUBLE} AND {_EXACT_IN_A_DOUBLE}"
    return f"CASE WHEN typeof({sql}) = 'integer' AND {is_long} THEN 'long' ELSE typeof({sql}) END"


def _narrowest(sql: str, classes: set[str]) -> Export:
    """The narrowest type in a file that holds values of all these classes."""
    if classes <= {"integer", "long"}:
        return AS_INTEGER
    if classes <= {"integer", "real"}:
        return AS_DOUBLE
    if classes == {"blob"}:
        return AS_BYTES
    if not classes & {"real", "blob"}:
        return AS_TEXT
    # A cast would keep only 15 digits of a real, and take a blob for characters.
    whole = (
        f"CASE typeof({sql}) WHEN 'real' THEN quote({sql}) WHEN 'blob' THEN lower(hex({sql})) "
        f"ELSE CAST({sql} AS TEXT) END"
    )
    return AS_TEXT._replace(sql=whole)
