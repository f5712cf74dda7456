"""SQLite, through the standard library."""

import random
import sqlite3
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from scalclust.databases.database import Database
from scalclust.databases.engines import engine_for
from scalclust.databases.relation import Extent, Relation, RelationName, Sample
from scalclust.databases.sqlite.dialect import SQLiteDialect
from scalclust.databases.urls import plain_path, require_file
from scalclust.errors import ScalclustError, SourceError
from scalclust.table import Column, Kind

# SQLite has no comments, so a label column is known by its declared type.
LABEL_TYPE = "SCALCLUST_LABEL_INTEGER"
# In order: the first word found in a declared type decides.
_KINDS = [
    ("BOOL", Kind.BOOLEAN),
    ("INT", Kind.INTEGER),
    *((word, Kind.TEXT) for word in ("CHAR", "CLOB", "TEXT", "STRING")),
    *((word, Kind.TIMESTAMP) for word in ("DATETIME", "TIMESTAMP")),
    ("DATE", Kind.DATE),
    *((word, Kind.FLOAT) for word in ("REAL", "FLOA", "DOUB", "NUM", "DEC", "MONEY")),
]
_PROBED_ROWS = 1000


class SQLite(Database):
    """Each range is its own read, so that a long scan does not keep writers out."""

    dialect = SQLiteDialect()
    driver_errors = (sqlite3.Error,)
    is_remote = False
    has_snapshot = False
    keys_are_never_null = False
    addresses_have_gaps = True
    pooled: Any = None

    def open(self) -> Any:
        require_file(self.dsn)
        self._counts: dict[str, int] = {}
        if isinstance(self.dsn, str) and (path := plain_path(self.dsn)):
            uri = f"{Path(path).resolve().as_uri()}?mode={'rw' if self.write else 'ro'}"
            return sqlite3.connect(
                uri, self.lock_timeout, uri=True, isolation_level=None, check_same_thread=False
            )
        # An Engine's database may live in this one connection, so it is borrowed and given back.
        self.pooled = engine_for(self.dsn).raw_connection()
        self.any_thread = False
        connection = self.pooled.driver_connection
        self._isolation, connection.isolation_level = connection.isolation_level, None
        return connection

    def close(self) -> None:
        if self.pooled is None:
            super().close()
            return
        self.connection.rollback()
        self.connection.isolation_level = self._isolation
        self.pooled.close()

    def catalog(self) -> list[RelationName]:
        rows = self.execute(
            "SELECT name, type = 'table' FROM sqlite_master WHERE type IN ('table', 'view') "
            "AND substr(name, 1, 7) <> 'sqlite_' ORDER BY 1"
        )
        return [RelationName("main", name, bool(is_table)) for name, is_table in rows]

    def _info(self, name: str) -> list[tuple[Any, ...]]:
        pragma = f"pragma_table_xinfo({self.dialect.literal(name)})"
        return self.execute(f"SELECT name, upper(type), pk FROM {pragma} WHERE hidden <> 1")

    def table_columns(self, named: RelationName) -> list[Column]:
        columns = [
            Column(name, _kind(declared), declared, is_label=declared == LABEL_TYPE)
            for name, declared, _ in self._info(named.name)
        ]
        # Computed columns have no declared type, so their first values decide.
        untyped = [i for i, c in enumerate(columns) if c.type_name in ("", "ANY", "BLOB")]
        if untyped:
            types = ", ".join(f"typeof({self.dialect.quote(columns[i].name)})" for i in untyped)
            rows = self.execute(
                f"SELECT {types} FROM {self.dialect.quote(named.name)} LIMIT {_PROBED_ROWS}"
            )
            for place, i in enumerate(untyped):
                columns[i] = replace(columns[i], kind=_kind_of([row[place] for row in rows]))
        return columns

    def query_columns(self, sql: str) -> list[Column]:
        self.execute(f"CREATE TEMP VIEW scalclust_query AS SELECT * FROM {sql}")
        try:
            return self.table_columns(RelationName("temp", "scalclust_query", False))
        finally:
            self.execute("DROP VIEW temp.scalclust_query")

    def primary_key(self, named: RelationName) -> tuple[str, ...]:
        places = sorted((place, name) for name, _, place in self._info(named.name) if place)
        return tuple(name for _, name in places)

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
        taken = {column.name.lower() for column in relation.columns}
        return next((name for name in ("rowid", "_rowid_", "oid") if name not in taken), "")

    def extent(self, relation: Relation, up_to: int | None = None) -> Extent | None:
        if not relation.is_table:
            return None
        rowid, table = self.address(relation), relation.sql
        try:
            self.connection.execute(f"SELECT {rowid} FROM {table} LIMIT 0")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname == "SQLITE_ERROR":  # a WITHOUT ROWID table
                return None
        rows = self._count(relation)
        ((low, high),) = self.execute(
            f"SELECT coalesce((SELECT min({rowid}) FROM {table}), 0), "
            f"coalesce((SELECT max({rowid}) FROM {table}), 0)"
        )
        # VACUUM closes gaps in row ids that are not the primary key, and so moves the top row.
        types = [c.type_name for c in relation.columns if c.name in relation.primary_key]
        layout = [] if types == ["INTEGER"] else [self.digest_at(relation, up_to or high)]
        return Extent(low, high, rows, layout, [rows, high])

    def sampled(self, relation: Relation, sample: Sample) -> tuple[str, str | None]:
        # SQLite's random() takes no seed.
        self.connection.create_function("scalclust_random", 0, random.Random(sample.seed).random)
        return relation.sql, f"scalclust_random() < {sample.fraction!r}"

    def cancel(self) -> None:
        with suppress(sqlite3.Error):
            self.connection.interrupt()

    def explain_opening(self, error: BaseException, message: str) -> ScalclustError:
        return SourceError(f"Cannot open the SQLite file: {message}. Check --dsn and its rights.")

    def explain(self, error: BaseException, message: str) -> ScalclustError:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            return self.locked(message)
        if name == "SQLITE_NOTADB":
            return self.explain_opening(error, message)
        return super().explain(error, message)


def _kind(declared: str) -> Kind:
    return next((kind for word, kind in _KINDS if word in declared), Kind.OTHER)


def _kind_of(storage_classes: list[str]) -> Kind:
    """What most values are, so that a stray word does not remove a numeric column."""
    integers, reals, texts, blobs = map(storage_classes.count, ("integer", "real", "text", "blob"))
    if integers + reals < max(texts, blobs):
        return Kind.TEXT if texts >= blobs else Kind.OTHER
    return Kind.INTEGER if integers and not reals else Kind.FLOAT
