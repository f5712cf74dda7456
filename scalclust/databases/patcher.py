"""The statements of a short transaction, which writes the labels of a few rows.

No transaction waits for a row while it holds another, so none can be part of a deadlock. The rows
are named in the statements themselves, and nothing is kept in the session from one to the next.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from enum import Enum
from typing import TYPE_CHECKING, Any, NamedTuple

from scalclust.databases.label_shape import Carried
from scalclust.databases.relation import RelationName
from scalclust.databases.view import View
from scalclust.errors import OptionError
from scalclust.table import Column, Kind

if TYPE_CHECKING:
    from scalclust.databases.writer import Writer

GIVEN = "scalclust_given"  # the list of rows in a statement


class Patch(NamedTuple):
    """A label, and what finds its row."""

    locator: tuple[Any, ...]
    label: int | None


class Holding(Enum):
    """What the column holds in the rows that are sought."""

    ANYTHING = "anything"
    ITS_LABEL = "its label"
    OLD_VALUE = "a value that is to be replaced"


class Patcher(ABC):
    """Making one raises if the table cannot be written in this way, and changes nothing."""

    # If so the rows are read by ranges of `key`, each in a transaction of its own. Otherwise they
    # are read from one snapshot.
    steps_by_key = True
    lock_clause = ""  # after a SELECT, to lock the rows that it finds and pass over those it cannot

    def __init__(
        self, writer: "Writer", view: View, column: str, *, holds_text: bool, only_missing: bool
    ) -> None:
        assert view.relation.named
        self.writer = writer
        self.view = view
        self.table: RelationName = view.relation.named
        self.column = column
        self._holds_text = holds_text
        self._only_missing = only_missing
        self.own = writer.quote(self.table.name)  # the table, before the name of a column
        self.key = self.choose_key()

    # Finding rows again

    @abstractmethod
    def choose_key(self) -> list[Column]:
        """Columns, real or not, that tell every two rows apart and find them quickly."""

    def primary_key(self) -> list[Column]:
        return [self.view.column(name) for name in self.view.primary_key]

    def row_id(self) -> Column:
        """For an embedded database's table that has no usable key."""
        relation = self.view.relation
        name = self.writer.database.address(relation)
        if not name or any(column.name.lower() == name for column in relation.columns):
            raise OptionError(
                f"--batch-rows cannot find the rows of {self.table.name}, since a column hides "
                "their row ids. Add a primary key, or leave it out."
            )
        return Column(name, Kind.INTEGER, "BIGINT")

    def locators(self) -> list[Carried]:
        """What to read beside each row's features."""
        quote, verbatim = self.writer.quote, self.writer.dialect.verbatim
        return [Carried(each.name, verbatim(each, quote(each.name)), each) for each in self.key]

    def values(self, carried: Any) -> list[Any]:
        """One of the things that `Writer.read` carries, as Python objects."""
        return list(carried)

    def literals(self, patch: Patch) -> list[str]:
        if self.writer.dry_run:
            return ["?"] * len(self.key)
        return list(map(self.literal, self.key, patch.locator))

    def literal(self, column: Column, value: Any) -> str:
        return self.writer.dialect.verbatim_literal(column, value)

    def note_reader(self, reader: View) -> None:  # noqa: B027
        """Before its first row is read."""

    def check_locators(self) -> None:  # noqa: B027
        """In each transaction. Raises if what was read may now find other rows."""

    # Transactions

    def giving_way(self) -> AbstractContextManager[None]:
        """Around all of the work, for what must be set on the connection."""
        return nullcontext()

    def transaction(self) -> AbstractContextManager[None]:
        """One in which a statement raises `BlockedWrite` where it would have to wait."""
        return self.writer.transaction()

    def altering(self, tries: int) -> AbstractContextManager[None]:
        """A transaction that changes the table's definition, after so many that were blocked."""
        return self.transaction()

    def pause(self, tries: int) -> float:
        """The seconds to wait after so many tries that were blocked."""
        return min(0.005 * tries, 0.1)

    def rest(self, seconds: float) -> float:
        """The seconds to leave to others after a transaction that took so many."""
        return 0

    def build_index(self, tries: int, patience: float) -> None:
        """With the least lock that the database allows. It is tried again if it is blocked."""
        with self.altering(tries):
            self.writer.create_index(self.table, self.column)

    # Statements

    def take(self, patches: Sequence[Patch]) -> list[Patch]:
        """Lock the rows that are to change and that no one else holds."""
        return self.find(patches, Holding.OLD_VALUE, self.lock_clause)

    def wait_for(self, patch: Patch) -> None:  # noqa: B027
        """Queue briefly for one row, while holding no other. It may never be free when asked."""

    def count_forbidden(self, patches: Sequence[Patch]) -> int:
        """How many of these rows `take` passes over although no one holds them."""
        return 0

    def find(self, patches: Sequence[Patch], holding: Holding, clause: str = "") -> list[Patch]:
        if not patches:
            return []
        tables = f"{self.given(patches)}, {self.writer.sql(self.table)}"
        found = self.select(
            f"SELECT {GIVEN}.column1 FROM {tables} WHERE {self._joining(holding)}{clause}"
        )
        return [patches[place] for (place,) in found]

    def update(self, patches: Sequence[Patch]) -> int:
        """Of rows that were taken. Returns how many changed."""
        values = {self.column: self.as_held(f"{GIVEN}.column2")}
        condition = self._joining(Holding.ANYTHING)
        return self.writer.update(self.table, values, self.given(patches), condition)

    def count_labelled(self, patches: Sequence[Patch], changed: int) -> int:
        """After `update`: how many of the rows hold their labels."""
        return len(self.find(patches, Holding.ITS_LABEL))

    def select(self, sql: str) -> list[tuple[Any, ...]]:
        """A dry run shows it, since the column may not be there yet."""
        if self.writer.dry_run:
            self.writer.run(sql)
            return []
        return self.writer.ask(sql)

    # SQL

    def given(self, patches: Sequence[Patch]) -> str:
        """A FROM item whose column1 is a patch's place, column2 its label, and the rest its key."""
        names = ", ".join(f"column{i + 1}" for i in range(len(self.key) + 2))
        return f"(VALUES {self.listed(patches)}) AS {GIVEN} ({names})"

    def listed(self, patches: Sequence[Patch]) -> str:
        rows = []
        for place, patch in enumerate(patches):
            literals = self.literals(patch) if place else self.typed(self.literals(patch))
            rows.append(f"({place}, {self.label_literal(patch.label)}, {', '.join(literals)})")
        return ", ".join(rows)

    def typed(self, literals: list[str]) -> list[str]:
        """Those of the first row of a list, from which the others take their types."""
        return literals

    def label_literal(self, label: int | None) -> str:
        if self.writer.dry_run:
            return "?"
        return f"CAST(NULL AS {self.writer.integer})" if label is None else str(label)

    def _joining(self, holding: Holding) -> str:
        names = [f"{self.own}.{self.writer.quote(column.name)}" for column in self.key]
        given = [f"{GIVEN}.column{i + 3}" for i in range(len(names))]
        same = map(self.same_key, self.key, names, given)
        return " AND ".join([*same, *self.holds(holding, f"{GIVEN}.column2")])

    def same_key(self, column: Column, own: str, given: str) -> str:
        """The condition that a column of the key holds the very value that was read."""
        return f"{own} = {given}"

    def holds(self, holding: Holding, label: str) -> list[str]:
        held = f"{self.own}.{self.writer.quote(self.column)}"
        differs = self.writer.differs(held, self.as_held(label))
        if holding is Holding.ITS_LABEL:
            return [f"NOT ({differs})"]
        if holding is Holding.OLD_VALUE:
            return [differs, f"{held} IS NULL"] if self._only_missing else [differs]
        return []

    def as_held(self, label: str) -> str:
        return self.writer.as_text(label) if self._holds_text else label
