"""What a source reads from: a table, a view or a query."""

import csv
from dataclasses import dataclass, field
from typing import Any

from scalclust.databases.dialect import Dialect
from scalclust.table import Column

QUERY_ALIAS = "q"


@dataclass(frozen=True)
class RelationName:
    """A table or view in the catalog."""

    schema: str | None
    name: str
    is_table: bool
    visible: bool = True  # found without naming its schema


@dataclass(frozen=True)
class Relation:
    sql: str  # what follows FROM
    columns: list[Column]
    named: RelationName | None = None  # None for a query
    primary_key: tuple[str, ...] = ()

    @property
    def is_table(self) -> bool:
        return self.named is not None and self.named.is_table

    def alias(self, dialect: Dialect) -> str:
        """The name by which the user's --where may refer to the relation."""
        return dialect.quote(self.named.name) if self.named else QUERY_ALIAS


@dataclass(frozen=True)
class Extent:
    """A table's physical addresses, pages or row ids, from `low` to `high` inclusive."""

    low: int
    high: int
    rows: int
    # If `layout` changes the addresses mean other rows; if `writes` does, some rows changed.
    layout: list[Any] = field(default_factory=list)
    writes: list[Any] = field(default_factory=list)


@dataclass(frozen=True)
class Sample:
    fraction: float
    seed: int


def readings(name: str) -> list[tuple[str | None, str]]:
    """The ways to read a name as (schema, table), the literal one first."""
    parts = next(csv.reader([name], delimiter="."), [name])
    found: list[tuple[str | None, str]] = [(None, name)]
    if len(parts) <= 2:
        found.append((parts[0] if len(parts) == 2 else None, parts[-1]))
    if "." in name:
        schema, table = name.split(".", 1)
        found.append((schema, table))
    return list(dict.fromkeys(found))
