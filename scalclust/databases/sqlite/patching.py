"""Short transactions in SQLite, where each one locks the whole file.

A transaction that has read, and then wants to write, fails at once if another has begun to. So ours
begin only when no one is reading, and do not queue.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from scalclust.databases.patcher import GIVEN, Patch, Patcher
from scalclust.databases.view import View
from scalclust.errors import WriteError
from scalclust.table import Column

if TYPE_CHECKING:
    from scalclust.databases.sqlite.writing import SQLiteWriter

# Whoever waits for the file sleeps between tries: for about as long as it has waited so far, and
# for 0.1 s at most. A rest that is a little longer is sure to meet one of those tries.
_LONGEST_SLEEP = 0.1
_SPARE = 0.01
_PAUSE = 0.005


class SQLitePatcher(Patcher):
    writer: "SQLiteWriter"
    _schema_version: int | None = None

    def choose_key(self) -> list[Column]:
        key, writer = self.primary_key(), self.writer
        is_null = " OR ".join(f"{writer.quote(column.name)} IS NULL" for column in key)
        self._by_row_id = not key or writer.has_any(f"{self.view.relation.sql} WHERE {is_null}")
        if self._by_row_id:
            return [self.row_id()]
        return key

    def same_key(self, column: Column, own: str, given: str) -> str:
        """The key may have a finer collation than its column. Its index serves one of the two."""
        return f"{own} = {given} AND {own} COLLATE BINARY = {given}"

    def given(self, patches: Sequence[Patch]) -> str:
        return f"(VALUES {self.listed(patches)}) AS {GIVEN}"

    def note_reader(self, reader: View) -> None:
        self._schema_version = self._pragma("schema_version")

    def check_locators(self) -> None:
        if self._by_row_id and self._schema_version not in (None, self._pragma("schema_version")):
            raise WriteError(
                f"The file was vacuumed or altered, which may renumber the rows of "
                f"{self.table.name}, as it has no primary key."
            )

    def _pragma(self, name: str) -> int:
        return int(self.writer.ask(f"PRAGMA {name}")[0][0])

    @contextmanager
    def _setting(self, name: str, value: int) -> Iterator[None]:
        before = self._pragma(name)
        self.writer.ask(f"PRAGMA {name} = {value}")
        try:
            yield
        finally:
            self.writer.ask(f"PRAGMA {name} = {before}")

    @contextmanager
    def giving_way(self) -> Iterator[None]:
        """A foreign key on the column is enforced, since a check afterwards would read all rows."""
        table, column = map(self.writer.dialect.literal, (self.table.name, self.column))
        references = f'pragma_foreign_key_list({table}) WHERE "from" = {column} COLLATE NOCASE'
        enforced = self._pragma("foreign_keys") or self.writer.has_any(references)
        with self._setting("foreign_keys", int(enforced)):
            yield

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._setting("busy_timeout", 0), self.writer.exclusive_transaction():
            yield

    def pause(self, tries: int) -> float:
        return _PAUSE

    def rest(self, seconds: float) -> float:
        return min(seconds, _LONGEST_SLEEP) + _SPARE
