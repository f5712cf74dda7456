"""The column by which a later scan recognises a row, which is read as text."""

from scalclust.scan.growing import GROWING_KINDS
from scalclust.table import Column, Field, Form, Kind, Table, Use


def can_name_rows(column: Column) -> bool:
    """Whether its text says exactly which value is meant."""
    return column.kind in (*GROWING_KINDS, Kind.TEXT) or column.type_name.lower() == "uuid"


def naming_key(table: Table) -> str | None:
    is_usable = len(table.key) == 1 and can_name_rows(table.key[0])
    return table.key[0].name if is_usable else None


def carried_text(table: Table, name: str) -> Field:
    return Field(table.column(name), Form.TEXT, Use.CARRIED)
