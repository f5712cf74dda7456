"""What hangs on a table, as its database's catalog tells it.

Before we change a table that exists, we must know what else that could reach: the user's
indexes, constraints and triggers on it, foreign keys that point at it, and views that read it. An
`Inspector` only asks. What to do about the answers is decided in `labels` and `publish`.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

from scalclust.databases.dependents import Definition, Dependents
from scalclust.databases.mentions import Syntax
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


class Inspector(ABC):
    syntax = Syntax()
    home_schema: str | None = None  # whose names a view in any schema can use without it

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
    def definitions(self) -> list[Definition]:
        """All that may use a table or view by its name alone, unguarded by the database."""

    def heirs(self, table: RelationName) -> list[RelationName]:
        """Other tables whose rows a statement on this one reaches. Partitions are not other."""
        return []

    def dependents(self) -> Dependents:
        return Dependents(self.definitions(), self.syntax, self.home_schema)

    def users_of(self, table: RelationName, columns: Collection[str]) -> list[str]:
        """In words, the views, triggers and routines that would break if these columns went."""
        users = self.dependents().using(table, columns) if columns else []
        return list(dict.fromkeys(each.title for each, _ in users))
