"""What hangs on a table, as its database's catalog tells it.

Before labels change a table that exists, we must know what else that could reach: the user's
indexes, constraints and triggers on it, foreign keys that point at it, and views that read it. An
`Inspector` only asks. What to do about the answers is decided in `labels`.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from scalclust.databases.relation import RelationName

if TYPE_CHECKING:
    from scalclust.databases.writer import Writer


class StoredColumn(NamedTuple):
    name: str
    is_required: bool  # NOT NULL
    has_default: bool  # or the database computes it in some other way
    comment: str


class ForeignKey(NamedTuple):
    """One that points at the table in question."""

    child: RelationName  # the table that it points from
    columns: tuple[str, ...]  # of the child
    referenced: tuple[str, ...]
    blocks_deletes: bool  # whether the database itself refuses to delete a row that it points at


class Dependent(NamedTuple):
    """A view or trigger, whose SQL may name a table's columns."""

    kind: str
    name: str
    sql: str


class Inspector(ABC):
    def __init__(self, writer: "Writer") -> None:
        self.writer = writer
        self.ask = writer.ask
        self.literal = writer.dialect.literal

    @abstractmethod
    def comment(self, table: RelationName) -> str: ...

    @abstractmethod
    def columns(self, table: RelationName) -> list[StoredColumn]:
        """In order, without any that only we can see."""

    @abstractmethod
    def has_index(self, table: RelationName, name: str) -> bool: ...

    @abstractmethod
    def foreign_keys_to(self, table: RelationName) -> list[ForeignKey]: ...

    @abstractmethod
    def triggers(self, table: RelationName) -> list[str]:
        """The names of those on the table."""

    @abstractmethod
    def attachments(self, table: RelationName, own_indexes: set[str]) -> list[str]:
        """In words, whatever `Writer.replace_from_staging` would lose.

        It may leave out what the other methods tell.
        """

    @abstractmethod
    def dependents(self, table: RelationName) -> list[Dependent]:
        """At least those that read the table, directly or through one another."""

    def heirs(self, table: RelationName) -> list[RelationName]:
        """Other tables whose rows a statement on this one reaches. Partitions are not other."""
        return []

    def users_of(self, table: RelationName, columns: Iterable[str]) -> list[str]:
        """In words, the views and triggers that would break if these columns went.

        Only PostgreSQL keeps track of that, so this goes by the words in their SQL.
        """
        names = list(columns)
        readers = _readers(table.name, self.dependents(table))
        users = [each for each in readers if any(_mentions(each.sql, name) for name in names)]
        return [f"the {each.kind} {each.name}" for each in users]


def _readers(table: str, dependents: list[Dependent]) -> list[Dependent]:
    """Those that name the table, or a view that does, however deep."""
    found: list[Dependent] = []
    to_follow = [table]
    while to_follow:
        name = to_follow.pop()
        for each in dependents:
            if each not in found and _mentions(each.sql, name):
                found.append(each)
                to_follow.append(each.name)
    return found


def _mentions(sql: str, name: str) -> bool:
    # A quote mark in a name is doubled in SQL, so the name's parts are looked for in order.
    parts = map(re.escape, re.split(r"[\"`]+", name))
    pattern = r"[\"`]+".join(parts)
    return bool(re.search(rf"(?<!\w){pattern}(?!\w)", sql, re.IGNORECASE))
