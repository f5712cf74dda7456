"""Reading from SQLite."""

import random
import sqlite3
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from scalclust.databases.compiled_rows import CompiledReader
from scalclust.databases.database import Database
from scalclust.databases.engines import engine_for
from scalclust.databases.export import Export
from scalclust.databases.relation import Extent, Relation, RelationName, Sample
from scalclust.databases.sqlite import errors, exporting
from scalclust.databases.sqlite.column_types import (
    UNTYPED,
    declared_kind,
    prevailing_kind,
)
from scalclust.databases.sqlite.dialect import SQLiteDialect
from scalclust.databases.sqlite.label_marks import label_columns_sql
from scalclust.databases.sqlite.lineage import SYNTAX
from scalclust.databases.sqlite.loan import Loan
from scalclust.databases.sqlite.stepping import statement_of
from scalclust.databases.urls import plain_path, require_file
from scalclust.databases.view import View
from scalclust.errors import ScalclustError, SourceError
from scalclust.table import Column, Field, Kind

_PROBED_ROWS = 1000  # looked at to tell the kind of a column that has no declared type
_ROW_ID_NAMES = ("rowid", "_rowid_", "oid")  # each works unless a column has taken it


class SQLite(Database):
    """Each range is its own read, so that a long scan does not keep writers out."""

    dialect = SQLiteDialect()
    syntax = SYNTAX
    driver_errors = (sqlite3.Error,)
    is_remote = False
    has_snapshot = False
    allows_begin_event = True  # SQLAlchemy advises one that only says BEGIN
    keys_are_never_null = False
    addresses_have_gaps = True
    _loan: Loan | None = None  # if the connection is an Engine's

    def open(self) -> Any:
        require_file(self.dsn)
        self._counts: dict[str, int] = {}
        path = plain_path(self.dsn) if isinstance(self.dsn, str) else None
        if not path:
            return self._borrow()
        mode = "rw" if self.write else "ro"
        uri = f"{Path(path).resolve().as_uri()}?mode={mode}"
        return sqlite3.connect(
            uri, self.lock_timeout, uri=True, isolation_level=None, check_same_thread=False
        )

    def _borrow(self) -> Any:
        """An Engine's database may live in its one connection, so that is used and given back."""
        self.any_thread = False
        self._loan = Loan(engine_for(self.dsn), write=self.write, lock_timeout=self.lock_timeout)
        return self._loan.connection

    def close(self) -> None:
        if self._loan:
            self._loan.give_back()
        else:
            super().close()

    def catalog(self) -> list[RelationName]:
        rows = self.execute(
            "SELECT name, type = 'table' FROM sqlite_master WHERE type IN ('table', 'view') "
            "AND substr(name, 1, 7) <> 'sqlite_' ORDER BY 1"
        )
        return [RelationName("main", name, bool(is_table)) for name, is_table in rows]

    def _info(self, name: str) -> list[tuple[Any, ...]]:
        """Each column's name, its declared type, and its place in the primary key or else 0."""
        pragma = f"pragma_table_xinfo({self.dialect.literal(name)})"
        return self.execute(f"SELECT name, upper(type), pk FROM {pragma} WHERE hidden <> 1")

    def table_columns(self, named: RelationName) -> list[Column]:
        labels = self._label_columns(named.name)
        columns = [
            Column(name, declared_kind(declared), declared, is_label=name in labels)
            for name, declared, _ in self._info(named.name)
        ]
        untyped = [column.name for column in columns if column.type_name in UNTYPED]
        probed = self._probe_kinds(named, untyped)
        return [replace(column, kind=probed.get(column.name, column.kind)) for column in columns]

    def _label_columns(self, table: str) -> set[str]:
        return {name for (name,) in self.execute(label_columns_sql(self.dialect.literal(table)))}

    def label_names(self) -> set[str]:
        # A virtual table cannot be described unless its module is loaded.
        tables = self.execute(
            "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
        )
        return {name for (table,) in tables for name in self._label_columns(table)}

    def _probe_kinds(self, named: RelationName, names: list[str]) -> dict[str, Kind]:
        """The kinds of these columns, as their first values show them."""
        if not names:
            return {}
        quote = self.dialect.quote
        types = ", ".join(f"typeof({quote(name)})" for name in names)
        rows = self.execute(f"SELECT {types} FROM {quote(named.name)} LIMIT {_PROBED_ROWS}")
        kinds = {}
        for place, name in enumerate(names):
            kinds[name] = prevailing_kind([row[place] for row in rows])
        return kinds

    def query_columns(self, sql: str) -> list[Column]:
        # The driver tells no types for a query, but SQLite does for a view.
        self.execute(f"CREATE TEMP VIEW scalclust_query AS SELECT * FROM {sql}")
        try:
            return self.table_columns(RelationName("temp", "scalclust_query", is_table=False))
        finally:
            self.execute("DROP VIEW temp.scalclust_query")

    def primary_key(self, named: RelationName) -> tuple[str, ...]:
        places = sorted((place, name) for name, _, place in self._info(named.name) if place)
        return tuple(name for _, name in places)

    def foreign_key_columns(self, named: RelationName) -> set[str]:
        pragma = f"pragma_foreign_key_list({self.dialect.literal(named.name)})"
        return {name for (name,) in self.execute(f"SELECT `from` FROM {pragma}")}

    def sequence_columns(self, named: RelationName) -> set[str]:
        """Only a primary key can be one, and only the table's text says AUTOINCREMENT."""
        name = self.dialect.literal(named.name)
        rows = self.execute(f"SELECT sql FROM sqlite_master WHERE type = 'table' AND name = {name}")
        words = [token.keyword for (sql,) in rows for token in self.syntax.tokens(sql)]
        return set(self.primary_key(named)) if "autoincrement" in words else set()

    def view_definition(self, named: RelationName) -> str:
        name = self.dialect.literal(named.name)
        rows = self.execute(f"SELECT sql FROM sqlite_master WHERE type = 'view' AND name = {name}")
        return str(rows[0][0]) if rows else ""

    def estimate_rows(self, relation: Relation, where: str) -> int | None:
        if not relation.is_table or where:
            return None
        return self._count(relation)

    def _count(self, relation: Relation) -> int:
        """Counting walks every page, so it is done once."""
        if relation.sql not in self._counts:
            self._counts[relation.sql] = self.execute(f"SELECT count(*) FROM {relation.sql}")[0][0]
        return self._counts[relation.sql]

    def address(self, relation: Relation) -> str:
        """Empty if columns have taken all the names of the row id."""
        taken = {column.name.lower() for column in relation.columns}
        return next((name for name in _ROW_ID_NAMES if name not in taken), "")

    def extent(self, relation: Relation, up_to: int | None = None) -> Extent | None:
        if not relation.is_table or not self._has_row_ids(relation):
            return None
        rowid = self.address(relation)
        rows = self._count(relation)
        # Apart, min and max each go straight to one end of the table. Together they would scan it.
        ((low, high),) = self.execute(
            f"SELECT coalesce((SELECT min({rowid}) FROM {relation.sql}), 0), "
            f"coalesce((SELECT max({rowid}) FROM {relation.sql}), 0)"
        )
        # VACUUM closes gaps in row ids that are not the primary key, and so moves the top row.
        arrangement = []
        if not _key_is_row_id(relation):
            arrangement.append(self.digest_at(relation, up_to or high))
        return Extent(low, high, rows, arrangement, [rows, high])

    def digest_at(self, relation: Relation, address: int) -> int:
        """The column may hold bytes that make no text, as those of a UUID do."""
        before = self.connection.text_factory
        self.connection.text_factory = partial(bytes.decode, errors="surrogateescape")
        try:
            return super().digest_at(relation, address)
        finally:
            self.connection.text_factory = before

    def _has_row_ids(self, relation: Relation) -> bool:
        """False for a WITHOUT ROWID table. Any other failure is left to the next statement."""
        try:
            self.connection.execute(f"SELECT {self.address(relation)} FROM {relation.sql} LIMIT 0")
        except sqlite3.OperationalError as error:
            return errors.code_of(error) != errors.REFUSED
        return True

    def exports(self, view: View, columns: Sequence[Column]) -> list[Export]:
        return exporting.exports(view, columns)

    def sampled(self, relation: Relation, sample: Sample) -> tuple[str, str | None]:
        # SQLite's random() takes no seed.
        self.connection.create_function("scalclust_random", 0, random.Random(sample.seed).random)
        return relation.sql, f"scalclust_random() < {sample.fraction!r}"

    def compiled_reader(
        self, sql: str, fields: Sequence[Field]
    ) -> AbstractContextManager[CompiledReader | None]:
        return statement_of(self.connection, sql)

    def cancel(self) -> None:
        with suppress(sqlite3.Error):
            self.connection.interrupt()

    def explain_opening(self, error: BaseException, message: str) -> ScalclustError:
        return SourceError(f"Cannot open the SQLite file: {message}. Check --dsn and its rights.")

    def explain(self, error: BaseException, message: str) -> ScalclustError:
        code = errors.code_of(error)
        if code.startswith(errors.LOCKED_PREFIXES):
            return self.locked(message)
        if code == errors.NOT_A_DATABASE:
            return self.explain_opening(error, message)
        if code == errors.INTERRUPTED:
            return self.cancelled(message)
        if code in (*errors.NO_SPACE, errors.NO_MEMORY):
            return self.exhausted(message)
        if code.startswith(errors.DAMAGED_PREFIXES):
            return self.damaged(message)
        return super().explain(error, message)


def _key_is_row_id(relation: Relation) -> bool:
    """A primary key of one column declared as INTEGER is another name for the row id."""
    types = [each.type_name for each in relation.columns if each.name in relation.primary_key]
    return types == ["INTEGER"]
