"""One connection that writes, and the statements that most databases share."""

import csv
import zlib
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from typing import Any, Self

from scalclust.databases.database import LABEL_MARK, Database
from scalclust.databases.label_shape import Carried, LabelledBatch, LabelShape
from scalclust.databases.opening import open_view
from scalclust.databases.python_rows import batch_from_rows
from scalclust.databases.relation import Relation, RelationName
from scalclust.databases.view import View
from scalclust.errors import OptionError, ScalclustError, WriteError
from scalclust.table import Batch, Column, Field, Form, Use, batch_rows, match_name

# The comment on a label table, by which later runs know that they may replace it.
TABLE_MARK = "scalclust label table"
STAGING = "scalclust_staging"
Rows = Generator[tuple[Batch, Sequence[Any]], None, None]


class Writer(ABC):
    """In a dry run it looks at the catalog, and only notes the statements that would write."""

    staging = STAGING
    begin = "BEGIN"
    current_schema = "current_schema()"
    integer = "INTEGER"
    text = "TEXT"
    timestamp = "TIMESTAMP"
    name_type = "VARCHAR(200)"
    # Whether a new table can be filled before it has a key, unseen until the commit.
    loads_in_place = True
    indexes_in_transaction = True
    addresses_are_unique = True
    many_writers = False

    def __init__(self, database: Database, dry_run: bool) -> None:
        self.database, self.dry_run = database, dry_run
        self.dialect, self.quote = database.dialect, database.dialect.quote
        self.statements: list[str] = []
        self._undo: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.database.close()

    # Statements and errors

    def run(self, sql: str) -> int:
        """Returns how many rows it changed."""
        self.statements.append(sql)
        if self.dry_run:
            return 0
        with self.explained():
            return self._execute(sql)

    def _execute(self, sql: str) -> int:
        with closing(self.database.connection.cursor()) as cursor:
            cursor.execute(sql)
            return int(cursor.rowcount)

    def ask(self, sql: str) -> list[tuple[Any, ...]]:
        with self.explained(), closing(self.database.connection.cursor()) as cursor:
            cursor.execute(sql)
            return [tuple(row) for row in cursor.fetchall()]

    def attempt(self, sql: str) -> None:
        """For tidying up, when the connection may be gone."""
        with suppress(WriteError):
            self.run(sql)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self._undo = []
        self.run(self.begin)
        try:
            yield
            self.run("COMMIT")
        except BaseException:
            for statement in ("ROLLBACK", *reversed(self._undo)):
                self.attempt(statement)
            raise

    def looking(self) -> AbstractContextManager[None]:
        """Around questions to the catalog, so that their waits for locks end too."""
        return nullcontext()

    def made(self, undo: str) -> None:  # noqa: B027
        """Note how to remove what was just created, where a rollback would not."""

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except ScalclustError:
            raise
        except self.database.driver_errors as error:
            message = self.database.message(error)
            told = self.explain(error, message) or self.database.explain(error, message)
            raise WriteError(f"Cannot write. {told}") from error

    @abstractmethod
    def explain(self, error: BaseException, message: str) -> str | None:
        """The cause and the fix, for the failures that only writing meets."""

    def make_room(self, error: ScalclustError) -> bool:
        """Allow more memory if the error was for want of it, and say whether to try again."""
        return False

    # Names

    def sql(self, named: RelationName) -> str:
        return self.dialect.qualified(named.schema, named.name)

    def listed(self, names: Iterable[str]) -> str:
        return ", ".join(map(self.quote, names))

    def schemas(self) -> tuple[str | None, list[str]]:
        """Where a name without a schema is created, and all schemas."""
        known = self.ask("SELECT schema_name FROM information_schema.schemata")
        return self.ask(f"SELECT {self.current_schema}")[0][0], list({row[0] for row in known})

    def place(self, name: str) -> RelationName:
        """Where [SCHEMA.]NAME would be created."""
        default, known = self.schemas()
        *qualifier, table = next(csv.reader([name], delimiter="."), None) or [name]
        schema: str | None = ".".join(qualifier)
        if not schema:
            schema = default
        elif matches := match_name(schema, known):
            schema = matches[0]
        else:
            raise OptionError(
                f"There is no schema {schema!r} for {name!r}. "
                "Create it, or put a name that holds a dot in double quotes."
            )
        if schema is None:
            raise OptionError(f"The connection has no default schema. Write SCHEMA.{name}.")
        self.check_name(table)
        return RelationName(schema, table, True)

    def lookup(self, place: RelationName) -> RelationName | None:
        pool = {n.name: n for n in self.database.catalog() if n.schema == place.schema}
        matches = match_name(place.name, list(pool))
        return pool[matches[0]] if matches else None

    def check_name(self, name: str) -> None:
        if not name.strip() or "\0" in name:
            raise OptionError(f"{name!r} cannot be the name of a table or column. Choose another.")

    def own_name(self, purpose: str, *owners: str | None) -> str:
        """The same for the same owners, and short enough for any database."""
        return f"scalclust_{purpose}_{zlib.crc32(repr(owners).encode()):08x}"

    # What is there

    @abstractmethod
    def comment(self, table: RelationName) -> str: ...

    @abstractmethod
    def definition(self, view: RelationName) -> str:
        """The view's SQL, as far as the user may see it."""

    @abstractmethod
    def has_index(self, table: RelationName, name: str) -> bool: ...

    @abstractmethod
    def check_table_rights(self, table: RelationName, *, exists: bool) -> None: ...

    @abstractmethod
    def check_column_rights(self, table: RelationName, column: str | None) -> None:
        """`column` is None if it has to be added."""

    def is_label_table(self, table: RelationName) -> bool:
        return TABLE_MARK in self.comment(table)

    def same_type(self, wanted: Column, held: Column) -> bool:
        return wanted.type_name == held.type_name

    def enforces_key(self, table: RelationName) -> bool:
        return self.database.keys_are_never_null

    @abstractmethod
    def addresses(self, relation: Relation, features: Sequence[Column]) -> list[Carried]:
        """What finds a row of a table without a key again, until the transaction ends."""

    # Reading and loading

    def reading(self, view: View) -> AbstractContextManager[View]:
        """The view on a connection that can read while this one writes."""
        return open_view(view.source)

    @staticmethod
    def read(database: Database, sql: str, fields: Sequence[Field], shape: LabelShape) -> Rows:
        """The rows of a SELECT of the fields and then the carried values."""
        carried = [Field(each.column, Form.NATIVE, Use.CARRIED) for each in shape.carried]
        with closing(database.stream(sql, [*fields, *carried])) as batches:
            for batch in batches:
                yield batch, batch.carried

    @abstractmethod
    def load(self, table: str, shape: LabelShape, batches: Iterable[LabelledBatch]) -> None: ...

    # Tables of labels

    def create_empty(self, table: str, shape: LabelShape, source: Relation, kind: str = "") -> None:
        """The carried columns take their types and collations from the source."""
        types = zip(shape.label_names, (self.integer, self.dialect.double), strict=False)
        columns = [f"{each.sql} AS {self.quote(each.name)}" for each in shape.carried]
        columns += [f"CAST(NULL AS {type_}) AS {self.quote(name)}" for name, type_ in types]
        self.run(
            f"CREATE {kind}TABLE {table} AS SELECT {', '.join(columns)} FROM {source.sql} LIMIT 0"
        )

    def create_staging(self, shape: LabelShape, source: Relation) -> None:
        self.create_empty(STAGING, shape.staged, source, "TEMPORARY ")

    def prepare_staging(self, shape: LabelShape) -> None:  # noqa: B027
        """Make the loaded staging table quick to join."""

    def drop_staging(self) -> None:
        self.run(f"DROP TABLE {self.staging}")

    def from_staging(self, shape: LabelShape) -> str:
        pairs = zip(shape.staged.names, shape.names, strict=True)
        renamed = ", ".join(f"{staged} AS {self.quote(name)}" for staged, name in pairs)
        return f"SELECT {renamed} FROM {self.staging}"

    def refill(self, table: RelationName, shape: LabelShape) -> None:
        self.run(f"DELETE FROM {self.sql(table)}")
        into = f"{self.sql(table)} ({self.listed(shape.names)})"
        self.run(f"INSERT INTO {into} {self.from_staging(shape)}")

    def create_from_staging(self, table: RelationName, shape: LabelShape) -> None:
        self.run(f"CREATE TABLE {self.sql(table)} AS {self.from_staging(shape)}")
        self.finish_table(table, shape)

    def finish_table(self, table: RelationName, shape: LabelShape) -> None:
        self.run(f"COMMENT ON TABLE {self.sql(table)} IS '{TABLE_MARK}'")

    def replace_from_staging(self, table: RelationName, shape: LabelShape) -> None:
        """Give a table other columns. Grants and views that know it by name carry on."""
        self.run(f"DROP TABLE {self.sql(table)}")
        self.create_from_staging(table, shape)

    def lock_out_writers(self, table: RelationName) -> None:  # noqa: B027
        """Keep another job from writing the table between our statements."""

    def differs(self, left: str, right: str) -> str:
        return f"{left} IS DISTINCT FROM {right}"

    def update(
        self, table: RelationName, values: dict[str, str], other: str, condition: str
    ) -> int:
        """Set columns from the rows of `other` that meet the condition."""
        settings = ", ".join(f"{self.quote(name)} = {sql}" for name, sql in values.items())
        return self.run(f"UPDATE {self.sql(table)} SET {settings} FROM {other} WHERE {condition}")

    def create_index(self, table: RelationName, column: str) -> None:
        name = self.own_name("index", table.name, column)
        if not self.has_index(table, name):
            self.run(f"CREATE INDEX {name} ON {self.sql(table)} ({self.quote(column)})")

    # Label columns

    def add_column(self, table: RelationName, name: str) -> None:
        self.run(f"ALTER TABLE {self.sql(table)} ADD COLUMN {self.quote(name)} {self.integer}")
        self._mark_column(table, name)

    def adopt_column(self, table: RelationName, column: Column) -> bool:
        """Mark someone else's column as a label column, if that can be done."""
        self._mark_column(table, column.name)
        return True

    def _mark_column(self, table: RelationName, name: str) -> None:
        self.run(f"COMMENT ON COLUMN {self.sql(table)}.{self.quote(name)} IS '{LABEL_MARK}'")

    # The catalog and its views

    def create_catalog_table(self, table: RelationName, columns: str) -> None:
        self.run(f"CREATE TABLE {self.sql(table)} ({columns})")

    def fixed_columns(self, view: RelationName) -> list[str]:
        """Those that must stay first for the view to be replaced under views that use it."""
        return []

    def put_view(self, view: RelationName, select: str, *, exists: bool) -> None:
        self.run(f"CREATE OR REPLACE VIEW {self.sql(view)} AS\n{select}")

    # Staging that other processes load, where `many_writers` holds

    def create_shared(self, table: RelationName, shape: LabelShape, source: Relation) -> None:
        self.create_empty(self.sql(table), shape, source)

    def claim(self, table: RelationName) -> bool:
        """Take a lock on the name that ends with the connection. False if another job has it."""
        return True


def read_as_objects(
    database: Database, sql: str, fields: Sequence[Field], shape: LabelShape
) -> Rows:
    """`Writer.read` where a driver makes Python objects, which it can also take back exactly."""
    size = max(
        batch_rows([*fields, *(Field(c.column, Form.NATIVE) for c in shape.carried)]) // 4, 1
    )
    with database.explained(), database.cursor_over(sql) as cursor:
        while rows := cursor.fetchmany(size):
            carried = [[row[i] for row in rows] for i in range(len(fields), len(rows[0]))]
            yield batch_from_rows(rows, fields), carried


def no_space(message: str) -> str:
    return f"The database has run out of space ({message}). Free some, and run it again."


def read_only(message: str) -> str:
    return (
        f"The database is read-only ({message}). "
        "Connect to one that takes writes, or write a file with --output."
    )
