"""Writing to SQLite."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext

from scalclust.databases.embedded_writer import EmbeddedWriter
from scalclust.databases.label_shape import Carried, LabelledBatch, LabelShape
from scalclust.databases.relation import Relation, RelationName
from scalclust.databases.sqlite import errors
from scalclust.databases.sqlite.column_types import LABEL_TYPE, affinity
from scalclust.databases.view import View
from scalclust.databases.write_failures import no_space, read_only
from scalclust.databases.writer import STAGING, TABLE_MARK, read_as_objects
from scalclust.errors import WriteError
from scalclust.table import Column, Kind


class SQLiteWriter(EmbeddedWriter):
    """One connection reads and writes, since a second could not write during the read."""

    staging = f"temp.{STAGING}"
    begin = "BEGIN IMMEDIATE"
    loads_in_place = False
    read = staticmethod(read_as_objects)

    def explain(self, error: BaseException, message: str) -> str | None:
        code = errors.code_of(error)
        if code in errors.NO_SPACE:
            return no_space(message)
        if code.startswith(errors.READ_ONLY_PREFIX):
            return read_only(message)
        return None

    def sql(self, named: RelationName) -> str:
        # A view that said "main" would break when its file is attached under another name.
        return self.quote(named.name)

    def schemas(self) -> tuple[str | None, list[str]]:
        return "main", ["main"]

    def _stored_sql(self, name: str) -> str:
        """The statement that created a table, view or index, or nothing if there is none."""
        rows = self.ask(f"SELECT sql FROM sqlite_master WHERE name = {self.dialect.literal(name)}")
        return str(rows[0][0]) if rows else ""

    def comment(self, table: RelationName) -> str:
        return self._stored_sql(table.name)  # the mark is a comment in it

    def definition(self, view: RelationName) -> str:
        return self._stored_sql(view.name)

    def has_index(self, table: RelationName, name: str) -> bool:
        return bool(self._stored_sql(name))

    def same_type(self, wanted: Column, held: Column) -> bool:
        return affinity(wanted.type_name) == affinity(held.type_name)

    def addresses(self, relation: Relation, features: Sequence[Column]) -> list[Carried]:
        name = self.row_id(relation)
        return [Carried(name, name, Column(name, Kind.INTEGER, "INTEGER"))]

    def reading(self, view: View) -> AbstractContextManager[View]:
        reader = View(self.database, view.source, view.relation)
        reader.any_thread = False  # it must take turns with the writing
        return nullcontext(reader)  # and must not close the connection

    def load(self, table: str, shape: LabelShape, batches: Iterable[LabelledBatch]) -> None:
        marks = ", ".join("?" for _ in shape.names)
        sql = f"INSERT INTO {table} VALUES ({marks})"
        self.statements.append(sql)
        with self.explained():
            for batch in batches:
                self.database.connection.executemany(sql, batch.rows())

    def _columns(self, shape: LabelShape) -> str:
        """The column definitions of a CREATE TABLE."""
        types = [affinity(each.column.type_name) for each in shape.carried] + ["INTEGER", "REAL"]
        pairs = zip(shape.names, types, strict=False)
        return ", ".join(f"{self.quote(name)} {type_}".rstrip() for name, type_ in pairs)

    def create_staging(self, shape: LabelShape, source: Relation) -> None:
        self.run(f"CREATE TABLE {self.staging} ({self._columns(shape.staged)})")

    def prepare_staging(self, shape: LabelShape) -> None:
        if shape.keyed:
            key = self.listed(shape.staged.carried_names)
            self.run(f"CREATE INDEX {self.staging}_key ON {STAGING} ({key})")

    def create_from_staging(self, table: RelationName, shape: LabelShape) -> None:
        name = self.sql(table)
        columns = f"/* {TABLE_MARK} */ {self._columns(shape)}"
        rows = self.from_staging(shape)
        if shape.keyed:
            key = self.listed(shape.carried_names)
            self.run(f"CREATE TABLE {name} ({columns}, PRIMARY KEY ({key})) WITHOUT ROWID")
            # Such a table is stored in key order, and loads quickest in that order.
            rows += f" ORDER BY {self.listed(shape.staged.carried_names)}"
        else:
            self.run(f"CREATE TABLE {name} ({columns})")
        self.run(f"INSERT INTO {name} {rows}")

    def differs(self, left: str, right: str) -> str:
        return f"{left} IS NOT {right}"

    def add_column(self, table: RelationName, name: str) -> None:
        self.run(f"ALTER TABLE {self.sql(table)} ADD COLUMN {self.quote(name)} {LABEL_TYPE}")

    def adopt_column(self, table: RelationName, column: Column) -> bool:
        """The mark is the column's type, so it takes a new column. An index or view prevents it."""
        alter = f"ALTER TABLE {self.sql(table)}"
        name = self.quote(column.name)
        self.run("SAVEPOINT scalclust")
        try:
            self.add_column(table, "scalclust_label")
            self.run(f"UPDATE {self.sql(table)} SET scalclust_label = {name}")
            self.run(f"{alter} DROP COLUMN {name}")
            self.run(f"{alter} RENAME COLUMN scalclust_label TO {name}")
        except WriteError as error:
            if errors.code_of(error.__cause__) != errors.REFUSED:
                raise
            self.run("ROLLBACK TO scalclust")
            return False
        return True

    def put_view(self, view: RelationName, select: str, *, exists: bool) -> None:
        if exists:
            self.run(f"DROP VIEW {self.sql(view)}")
        self.run(f"CREATE VIEW {self.sql(view)} AS\n{select}")
