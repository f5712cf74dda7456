"""Writing to SQLite."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import chain, islice

from scalclust.databases.embedded_writer import EmbeddedWriter
from scalclust.databases.label_shape import Carried, LabelledBatch, LabelShape
from scalclust.databases.relation import Relation, RelationName
from scalclust.databases.sqlite import errors
from scalclust.databases.sqlite.column_types import LABEL_TYPE, affinity
from scalclust.databases.sqlite.inspection import SQLiteInspector
from scalclust.databases.sqlite.label_marks import LABEL_DEFAULT, LABEL_INDEX_PURPOSE
from scalclust.databases.sqlite.lookout import SQLiteLookout
from scalclust.databases.sqlite.patching import SQLitePatcher
from scalclust.databases.type_widths import SqlType
from scalclust.databases.view import View
from scalclust.databases.write_failures import no_space, read_only
from scalclust.databases.writer import CHECKSUM, STAGING, TABLE_MARK, read_as_objects
from scalclust.errors import WriteError
from scalclust.table import Column, Kind

_MARKED_BOOLEAN = f"BOOLEAN DEFAULT ({LABEL_DEFAULT})"
_VALUES_A_STATEMENT = 999  # the most that an older SQLite takes


class SQLiteWriter(EmbeddedWriter):
    """One connection reads and writes, since a second could not write during the read."""

    staging = f"temp.{STAGING}"
    begin = "BEGIN IMMEDIATE"
    loads_in_place = False
    read = staticmethod(read_as_objects)
    inspector_class = SQLiteInspector
    patcher_class = SQLitePatcher
    lookout_class = SQLiteLookout
    inspector: SQLiteInspector

    @contextmanager
    def exclusive_transaction(self) -> Iterator[None]:
        """It begins only if no one is reading, unless the file is in WAL mode."""
        self.begin = "BEGIN EXCLUSIVE"
        try:
            with self.transaction():
                yield
        finally:
            del self.begin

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

    def enforces_key(self, table: RelationName) -> bool:
        """Only a key that is the row id cannot be NULL. It is the one key that has no index."""
        name = self.dialect.literal(table.name)
        is_stored = self.has_any(f"sqlite_master WHERE name = {name} AND rootpage > 0")
        return is_stored and not self.has_any(f"pragma_index_list({name}) WHERE origin = 'pk'")

    def types_of(self, rows: str, values: Sequence[Carried]) -> list[SqlType]:
        return [SqlType(affinity(each.column.type_name)) for each in values]

    def checksum(self, values: Sequence[Carried], source: Relation) -> Carried | None:
        """A view may hold values that its declared types would convert, such as '007'.

        And some text in UTF-16, such as half of a surrogate pair, does not come back from UTF-8.
        """
        if source.is_table and self.ask("PRAGMA encoding") == [("UTF-8",)]:
            return None
        parts = (f"typeof({each.sql}) || hex(CAST({each.sql} AS BLOB))" for each in values)
        sql = " || ',' || ".join(parts)
        return Carried(CHECKSUM, sql, Column(CHECKSUM, Kind.TEXT, "TEXT"), is_computed=True)

    def addresses(self, relation: Relation, features: Sequence[Column]) -> list[Carried]:
        name = self.row_id(relation)
        return [Carried(name, name, Column(name, Kind.INTEGER, "INTEGER"))]

    def reading(self, view: View) -> AbstractContextManager[View]:
        reader = View(self.database, view.source, view.relation)
        reader.any_thread = False  # it must take turns with the writing
        return nullcontext(reader)  # and must not close the connection

    def load(self, table: str, shape: LabelShape, batches: Iterable[LabelledBatch]) -> None:
        width = len(shape.names)
        one_row = f"({', '.join('?' * width)})"
        sql = f"INSERT INTO {table} VALUES {one_row}"
        self.statements.append(sql)
        # The driver's cost is mostly by the statement, so each takes many rows.
        count = max(_VALUES_A_STATEMENT // width, 1)
        of_many = sql + f", {one_row}" * (count - 1)
        connection = self.database.connection
        with self.explained():
            for batch in batches:
                rows = batch.rows()
                values = chain.from_iterable(rows)
                statements = len(batch.ids) // count
                connection.executemany(
                    of_many, (tuple(islice(values, count * width)) for _ in range(statements))
                )
                connection.executemany(sql, rows)  # those that are left

    def label_types(self, shape: LabelShape) -> list[str]:
        return shape.label_types("INTEGER", "REAL", _MARKED_BOOLEAN)

    def _columns(self, shape: LabelShape) -> str:
        """The column definitions of a CREATE TABLE."""
        types = [affinity(each.column.type_name) for each in shape.carried]
        pairs = zip(shape.names, [*types, *self.label_types(shape)], strict=True)
        return ", ".join(f"{self.quote(name)} {type_}".rstrip() for name, type_ in pairs)

    def create_staging(self, shape: LabelShape, source: Relation) -> None:
        columns = self._columns(shape.loaded)
        if shape.is_numbered_table:  # its key becomes the row id, which needs no index or sorting
            columns += f", PRIMARY KEY ({self.listed(shape.staged.carried_names)})"
        self.run(f"CREATE TABLE {self.staging} ({columns})")

    def prepare_staging(self, shape: LabelShape, source: Relation) -> None:
        if shape.keyed and not shape.is_numbered_table:
            key = self.listed(shape.staged.carried_names)
            self.run(f"CREATE INDEX {self.staging}_key ON {STAGING} ({key})")

    def create_from_staging(self, table: RelationName, shape: LabelShape, source: Relation) -> None:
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

    @contextmanager
    def changing(self, table: RelationName) -> Iterator[None]:
        """Foreign keys are not enforced unless a connection asks, so they are checked here."""
        before = self._broken_references(table)
        yield
        if broken := self._broken_references(table) - before:
            parent = min(broken)
            raise WriteError(
                f"The labels would break a foreign key of {table.name}, since {parent} has no row "
                "for some of them. Add those rows, or name another target."
            )

    def _broken_references(self, table: RelationName) -> Counter[str]:
        """By the table that they point at."""
        check = f"pragma_foreign_key_check({self.dialect.literal(table.name)})"
        try:
            return Counter(dict(self.ask(f"SELECT parent, count(*) FROM {check} GROUP BY 1")))
        except WriteError:  # it points at columns that are no key, so it cannot be enforced
            return Counter()

    def differs(self, left: str, right: str) -> str:
        return f"{left} IS NOT {right}"

    def _verb(self, verb: str, table: RelationName) -> str:
        # Not always, since it would also overrule the statements in the table's triggers.
        return f"{verb} OR ABORT" if self.inspector.resolves_conflicts(table) else verb

    def mark_table(self, table: RelationName) -> bool:
        return False  # the mark is part of CREATE TABLE

    def retype_column(self, table: RelationName, name: str, type_: SqlType) -> None:
        raise WriteError(
            f"The type of {name} has changed, and SQLite cannot change it in {table.name}. "
            "Drop that table, or name another."
        )

    def add_column(self, table: RelationName, name: str, kind: Kind = Kind.INTEGER) -> None:
        definition = _MARKED_BOOLEAN if kind is Kind.BOOLEAN else LABEL_TYPE
        if self.inspector.is_strict(table):  # which allows no type names of our own
            definition = f"INTEGER DEFAULT ({LABEL_DEFAULT})"
        if kind is Kind.TEXT:
            definition = f"TEXT DEFAULT ({LABEL_DEFAULT})"
        self.run(f"ALTER TABLE {self.sql(table)} ADD COLUMN {self.quote(name)} {definition}")

    def mark_column(self, table: RelationName, name: str) -> bool:
        """A column's definition cannot be changed, so the mark is an index that holds no rows."""
        index = self.own_name(LABEL_INDEX_PURPOSE, table.name, name)
        if self.inspector.table_of_index(table, index):  # on a table that had this name once
            return False
        self.run(f"CREATE INDEX {index} ON {self.sql(table)} ({self.quote(name)}) WHERE 0")
        return True
