"""Writing to SQLite."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext

from scalclust.databases.embedded_writer import EmbeddedWriter
from scalclust.databases.label_shape import Carried, LabelledBatch, LabelShape
from scalclust.databases.relation import Relation, RelationName
from scalclust.databases.sqlite.reading import LABEL_TYPE
from scalclust.databases.view import View
from scalclust.databases.writer import STAGING, TABLE_MARK, no_space, read_as_objects, read_only
from scalclust.errors import WriteError
from scalclust.table import Column, Kind

# SQLite's own rules, in order: the first word found in a declared type decides.
_AFFINITIES = [
    ("INT", "INTEGER"),
    *((word, "TEXT") for word in ("CHAR", "CLOB", "TEXT")),
    *((word, "") for word in ("BLOB", "ANY")),
    *((word, "REAL") for word in ("REAL", "FLOA", "DOUB")),
]


class SQLiteWriter(EmbeddedWriter):
    """One connection reads and writes, since a second could not write during the read."""

    staging = f"temp.{STAGING}"
    begin = "BEGIN IMMEDIATE"
    loads_in_place = False
    read = staticmethod(read_as_objects)

    def explain(self, error: BaseException, message: str) -> str | None:
        name = getattr(error, "sqlite_errorname", "")
        if name in ("SQLITE_FULL", "SQLITE_IOERR_WRITE"):
            return no_space(message)
        return read_only(message) if name.startswith("SQLITE_READONLY") else None

    def sql(self, named: RelationName) -> str:
        # A view that said "main" would break when its file is attached under another name.
        return self.quote(named.name)

    def schemas(self) -> tuple[str | None, list[str]]:
        return "main", ["main"]

    def _stored_sql(self, name: str) -> str:
        rows = self.ask(f"SELECT sql FROM sqlite_master WHERE name = {self.dialect.literal(name)}")
        return str(rows[0][0]) if rows else ""

    def comment(self, table: RelationName) -> str:
        return self._stored_sql(table.name)  # the mark is a comment in it

    def definition(self, view: RelationName) -> str:
        return self._stored_sql(view.name)

    def has_index(self, table: RelationName, name: str) -> bool:
        return bool(self._stored_sql(name))

    def same_type(self, wanted: Column, held: Column) -> bool:
        return _affinity(wanted) == _affinity(held)

    def addresses(self, relation: Relation, features: Sequence[Column]) -> list[Carried]:
        name = self.row_id(relation)
        return [Carried(name, name, Column(name, Kind.INTEGER, "INTEGER"))]

    def reading(self, view: View) -> AbstractContextManager[View]:
        shared = View(self.database, view.source, view.relation)
        shared.any_thread = False
        return nullcontext(shared)

    def load(self, table: str, shape: LabelShape, batches: Iterable[LabelledBatch]) -> None:
        sql = f"INSERT INTO {table} VALUES ({', '.join('?' * len(shape.names))})"
        self.statements.append(sql)
        with self.explained():
            for batch in batches:
                self.database.connection.executemany(sql, batch.rows())

    def _columns(self, shape: LabelShape) -> str:
        types = [_affinity(each.column) for each in shape.carried] + ["INTEGER", "REAL"]
        pairs = zip(shape.names, types, strict=False)
        return ", ".join(f"{self.quote(name)} {type_}".rstrip() for name, type_ in pairs)

    def create_staging(self, shape: LabelShape, source: Relation) -> None:
        self.run(f"CREATE TABLE {self.staging} ({self._columns(shape.staged)})")

    def prepare_staging(self, shape: LabelShape) -> None:
        if shape.keyed:
            key = self.listed(shape.staged.carried_names)
            self.run(f"CREATE INDEX {self.staging}_key ON {STAGING} ({key})")

    def create_from_staging(self, table: RelationName, shape: LabelShape) -> None:
        key = f", PRIMARY KEY ({self.listed(shape.carried_names)})" if shape.keyed else ""
        self.run(
            f"CREATE TABLE {self.sql(table)} (/* {TABLE_MARK} */ {self._columns(shape)}{key})"
            + " WITHOUT ROWID" * shape.keyed
        )
        order = f" ORDER BY {self.listed(shape.staged.carried_names)}" if shape.keyed else ""
        self.run(f"INSERT INTO {self.sql(table)} {self.from_staging(shape)}{order}")

    def differs(self, left: str, right: str) -> str:
        return f"{left} IS NOT {right}"

    def add_column(self, table: RelationName, name: str) -> None:
        self.run(f"ALTER TABLE {self.sql(table)} ADD COLUMN {self.quote(name)} {LABEL_TYPE}")

    def adopt_column(self, table: RelationName, column: Column) -> bool:
        """The mark is the column's type, so it takes a new column. An index or view prevents it."""
        alter, name = f"ALTER TABLE {self.sql(table)}", self.quote(column.name)
        self.run("SAVEPOINT scalclust")
        try:
            self.add_column(table, "scalclust_label")
            self.run(f"UPDATE {self.sql(table)} SET scalclust_label = {name}")
            self.run(f"{alter} DROP COLUMN {name}")
            self.run(f"{alter} RENAME COLUMN scalclust_label TO {name}")
        except WriteError as error:
            if getattr(error.__cause__, "sqlite_errorname", "") != "SQLITE_ERROR":
                raise
            self.run("ROLLBACK TO scalclust")
            return False
        return True

    def put_view(self, view: RelationName, select: str, *, exists: bool) -> None:
        if exists:
            self.run(f"DROP VIEW {self.sql(view)}")
        self.run(f"CREATE VIEW {self.sql(view)} AS\n{select}")


def _affinity(column: Column) -> str:
    otherwise = "NUMERIC" if column.type_name else ""
    return next((name for word, name in _AFFINITIES if word in column.type_name), otherwise)
