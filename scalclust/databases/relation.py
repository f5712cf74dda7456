"""What a source reads from: a table, a view or a query."""

import csv
import io
from dataclasses import dataclass, field
from typing import Any

from scalclust.databases.dialect import Dialect
from scalclust.table import Column

QUERY_ALIAS = "q"  # of the user's --query, where it is a subquery


@dataclass(frozen=True)
class RelationName:
    """Where a table or view is, or would be, in the database."""

    schema: str | None
    name: str
    is_table: bool
    visible: bool = True  # found without naming its schema


@dataclass(frozen=True)
class Relation:
    """A table, view or query, with what the database says about it."""

    sql: str  # what follows FROM
    columns: list[Column]
    named: RelationName | None = None  # None for a query
    primary_key: tuple[str, ...] = ()

    @property
    def is_table(self) -> bool:
        return self.named is not None and self.named.is_table

    def identity(self, dialect: Dialect) -> str:
        """How a model remembers the relation. Unlike `sql`, it never names the database."""
        return dialect.dotted(self.named.schema, self.named.name) if self.named else self.sql

    def alias(self, dialect: Dialect) -> str:
        """The name by which the user's --where may refer to the relation."""
        return dialect.quote(self.named.name) if self.named else QUERY_ALIAS


@dataclass(frozen=True)
class Extent:
    """A table's physical addresses, pages or row ids, from `low` to `high` inclusive."""

    low: int
    high: int
    rows: int
    # Two fingerprints, to compare with later ones. If the first changes, the addresses mean other
    # rows. If the second does, some rows were written.
    arrangement: list[Any] = field(default_factory=list)
    writes: list[Any] = field(default_factory=list)


@dataclass(frozen=True)
class Sample:
    """Each row is kept with the chance `fraction`. The same seed keeps the same rows."""

    fraction: float
    seed: int


def readings(name: str) -> list[tuple[str | None, str]]:
    """The ways to read a name as (schema, table), the literal one first.

    A dot may end a schema's name or be part of a table's, and a part may be in double quotes.
    """
    found: list[tuple[str | None, str]] = [(None, name)]
    parts = split_at_dots(name)
    if len(parts) == 1:
        found.append((None, parts[0]))
    elif len(parts) == 2:
        found.append((parts[0], parts[1]))
    if "." in name:
        schema, table = name.split(".", 1)
        found.append((schema, table))
    return list(dict.fromkeys(found))


def typed_name(named: RelationName) -> str:
    """SCHEMA.NAME as a user would type it, which `split_at_dots` reads back."""
    line = io.StringIO()
    parts = [part for part in (named.schema, named.name) if part]
    csv.writer(line, delimiter=".").writerow(parts)
    return line.getvalue().removesuffix("\r\n")


def split_at_dots(name: str) -> list[str]:
    """The parts of a name. Double quotes protect a dot, just as they protect a comma in CSV."""
    return next(csv.reader([name], delimiter="."), None) or [name]
