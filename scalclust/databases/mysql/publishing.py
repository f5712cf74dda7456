"""Publishing in MySQL and MariaDB.

Every CREATE, ALTER and DROP commits here. So these come before the catalog's rows, and each notes
the statement that takes it back after a failure. Grants know a view by its name, and stay.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from scalclust.databases.inspector import ForeignKey
from scalclust.databases.mysql import errors
from scalclust.databases.mysql.view_text import create_statement
from scalclust.databases.mysql.writing import EXACT_TEXT
from scalclust.databases.publisher import NewView, Publisher
from scalclust.databases.relation import RelationName
from scalclust.errors import SourceError, WriteError

_ALGORITHM = re.compile(r"CREATE ALGORITHM=(\w+)")
_NUMBERING_INDEX = "scalclust_numbering"
_NEEDS_PRIVILEGE = 1227


class _HeldView(NamedTuple):
    """A view as it is, in the words that make it so."""

    start: str  # of a CREATE OR REPLACE, up to its SELECT
    end: str
    whole: str
    definer: str


class MySQLPublisher(Publisher):
    binary = "LONGBLOB"
    timestamp = "DATETIME"
    text = EXACT_TEXT
    name_type = "VARCHAR(64) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin"
    table_options = " ENGINE = InnoDB"
    definitions_commit = True

    def _about(self, named: RelationName, prefix: str = "") -> str:
        """The condition that a row of information_schema is about this table or view."""
        schema, name = map(self.literal, (named.schema, named.name))
        return f"{prefix}table_schema = {schema} AND {prefix}table_name = {name}"

    def _is_allowed(self, sql: str) -> bool:
        """Preparing a statement checks the rights to it, and runs nothing."""
        try:
            self.writer.database.execute(f"PREPARE scalclust_probe FROM {self.literal(sql)}")
        except SourceError as error:
            if not _is_forbidden(error):
                raise
            return False
        return True

    # Views

    def definition(self, view: RelationName) -> str:
        return self._held(view).whole

    def _held(self, view: RelationName) -> _HeldView:
        ((select, check, definer, security),) = self.ask(
            "SELECT view_definition, check_option, definer, security_type "
            f"FROM information_schema.views WHERE {self._about(view)}"
        )
        created = create_statement(self.writer, self.sql(view), select)
        if not (created or select):
            raise WriteError(
                f"This user may not see the definition of the view {view.name}, "
                "so it cannot be changed safely. Grant SHOW VIEW on it."
            )
        user, _, host = definer.rpartition("@")
        account = "@".join(self.quote(part) for part in (user, host) if part)  # a role has no host
        start = (
            f"CREATE OR REPLACE ALGORITHM = {self._algorithm(view, created)} DEFINER = {account} "
            f"SQL SECURITY {security} VIEW {self.sql(view)} AS\n"
        )
        end = "" if check == "NONE" else f"\nWITH {check} CHECK OPTION"
        whole = created.replace("CREATE", "CREATE OR REPLACE", 1) or start + select + end
        return _HeldView(start, end, whole, definer)

    def _algorithm(self, view: RelationName, created: str) -> str:
        if shown := _ALGORITHM.match(created):
            return shown[1]
        # Only MariaDB lists it, in the last column.
        ((*_, last),) = self.ask(
            f"SELECT * FROM information_schema.views WHERE {self._about(view)}"
        )
        return str(last) if last in ("MERGE", "TEMPTABLE") else "UNDEFINED"

    def view_columns(self, view: RelationName) -> list[str]:
        rows = self.ask(
            f"SELECT column_name FROM information_schema.columns WHERE {self._about(view)} "
            "ORDER BY ordinal_position"
        )
        return [name for (name,) in rows]

    def granted_by_name(self, view: RelationName) -> list[str]:
        rows = self.ask(
            "SELECT column_name FROM information_schema.column_privileges "
            f"WHERE {self._about(view)}"
        )
        return [name for (name,) in rows]

    def replace_view(self, view: RelationName, new: NewView) -> None:
        held = self._held(view)
        try:
            self.run(held.start + new.select + held.end)
        except WriteError as error:
            if errors.code_of(error.__cause__ or error) != _NEEDS_PRIVILEGE:
                raise
            raise WriteError(
                f"The view {view.name} has the definer {held.definer}, which this user lacks the "
                "right to keep. Publish as that account, or under another --name."
            ) from error
        self._restore_after_failure(held)

    def drop_view(self, view: RelationName) -> None:
        held = self._held(view)
        super().drop_view(view)
        self._restore_after_failure(held)

    def _restore_after_failure(self, held: _HeldView) -> None:
        self.writer.made(held.whole)
        # This runs first. The server wrote that text with backslashes, whatever the mode.
        self.writer.made("SET sql_mode = REPLACE(@@sql_mode, 'NO_BACKSLASH_ESCAPES', '')")

    # The catalog's tables

    def may_write(self, table: RelationName, *, exists: bool) -> bool:
        name = self.sql(table)
        if not exists:
            return self._is_allowed(f"CREATE TABLE {name} AS SELECT 1 AS a")
        statements = (
            f"SELECT * FROM {name}",
            f"DELETE FROM {name}",
            f"INSERT INTO {name} VALUES ()",
        )
        return all(map(self._is_allowed, statements))

    def add_key(self, table: RelationName, key: Sequence[str]) -> bool:
        """In one statement, since a server that requires keys takes no other change without one."""
        alter = f"ALTER TABLE {self.sql(table)}"
        number = key[-1]
        try:
            self.run(
                f"{alter} ADD {number} INTEGER NOT NULL AUTO_INCREMENT, "
                f"ADD PRIMARY KEY ({', '.join(key)}), ADD INDEX {_NUMBERING_INDEX} ({number})"
            )
        except WriteError as error:
            if not _is_forbidden(error):
                raise
            self.writer.statements.pop()
            return False
        self.writer.made(f"{alter} DROP PRIMARY KEY, DROP {number}")
        self.run(f"{alter} MODIFY {number} INTEGER NOT NULL, DROP INDEX {_NUMBERING_INDEX}")
        return True

    def add_text_column(self, table: RelationName, name: str) -> bool:
        try:
            return super().add_text_column(table, name)
        except WriteError as error:
            if not _is_forbidden(error):
                raise
            self.writer.statements.pop()
            return False

    def sees_all_rows(self, key: ForeignKey) -> bool:
        columns = self.writer.listed(key.columns)
        return self._is_allowed(f"SELECT {columns} FROM {self.sql(key.child)}")

    def may_update(self, table: RelationName) -> bool:
        return self._is_allowed(f"UPDATE {self.sql(table)} SET model = model")


def _is_forbidden(error: BaseException) -> bool:
    return errors.code_of(error.__cause__ or error) in errors.FORBIDDEN
