"""One connection that writes, and the statements that most databases share.

Labels are usually loaded in bulk into a temporary *staging* table, and moved from there to their
destination by plain SQL in the same transaction. `labels` and `publish` decide which steps to take.
A `Writer` knows how its database spells each step, and overrides only what differs from here.
"""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from typing import Any, Self

from scalclust.databases.database import LABEL_MARK, Database
from scalclust.databases.inspector import Inspector
from scalclust.databases.label_shape import Carried, LabelledBatch, LabelShape
from scalclust.databases.opening import open_view
from scalclust.databases.python_rows import batch_from_rows, python_batch_rows
from scalclust.databases.relation import Relation, RelationName, split_at_dots
from scalclust.databases.type_widths import SqlType
from scalclust.databases.view import View
from scalclust.errors import OptionError, ScalclustError, WriteError
from scalclust.table import Batch, Column, Field, Form, Use, match_name

# The comment on a label table, by which later runs know that they may replace it.
TABLE_MARK = "scalclust label table"
CHECKSUM = "scalclust_checksum"
STAGING = "scalclust_staging"
# Each batch comes with its carried values, by column, in the form that `Writer.load` takes back.
BatchesToLabel = Generator[tuple[Batch, Sequence[Any]], None, None]


class Writer(ABC):
    """In a dry run it looks at the catalog, and only notes the statements that would write."""

    staging = STAGING  # the staging table, as statements name it
    begin = "BEGIN"
    current_schema = "current_schema()"
    integer = "INTEGER"  # the type of a cluster id
    # Whether a new table can be loaded before it has a key, unseen until the commit.
    loads_in_place = True
    indexes_in_transaction = True  # whether an index can be made before the labels are committed
    addresses_are_unique = True  # whether `addresses` tells every two rows apart
    views_follow_tables = False  # whether a view's * takes in columns that are added later
    many_writers = False  # whether several processes can load one table at once
    # After a SELECT that must see the latest rows, and keep others from adding to them.
    locking_read = ""
    inspector_class: type[Inspector]

    def __init__(self, database: Database, dry_run: bool) -> None:
        self.database = database
        self.dry_run = dry_run
        self.dialect = database.dialect
        self.quote = database.dialect.quote
        self.statements: list[str] = []  # all that wrote, or in a dry run would have
        self.inspector = self.inspector_class(self)
        self._undo: list[str] = []  # run last to first after a rollback; see `made`

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.database.close()

    # Statements and errors

    def run(self, sql: str) -> int:
        """Note a statement that writes, run it, and return how many rows it changed."""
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
        """The rows of a statement that only reads. It runs even in a dry run, and is not noted."""
        with self.explained(), closing(self.database.connection.cursor()) as cursor:
            cursor.execute(sql)
            return [tuple(row) for row in cursor.fetchall()]

    def count(self, rows: str) -> int:
        """How many rows this gives when it follows FROM."""
        ((count,),) = self.ask(f"SELECT count(*) FROM {rows}")
        return int(count)

    def has_any(self, rows: str) -> bool:
        """Whether this gives a row when it follows FROM. No row may be hidden from it."""
        return bool(self.ask(f"SELECT 1 FROM {rows} LIMIT 1{self.locking_read}"))

    def can_read(self, view_sql: str) -> bool:
        try:
            self.ask(f"SELECT * FROM {view_sql} LIMIT 0")
        except WriteError:
            return False
        return True

    def attempt(self, sql: str) -> None:
        """Like `run`, but a failure is ignored. For tidying up, when the connection may be gone."""
        with suppress(WriteError):
            self.run(sql)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit at the end. After any failure, leave the database as it was."""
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
        """Turn the driver's errors into `WriteError`."""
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
        """Quoted, with commas between."""
        return ", ".join(map(self.quote, names))

    def schemas(self) -> tuple[str | None, list[str]]:
        """Where a name without a schema is created, and all schemas."""
        rows = self.ask("SELECT schema_name FROM information_schema.schemata")
        ((default,),) = self.ask(f"SELECT {self.current_schema}")
        return default, list({row[0] for row in rows})

    def place(self, name: str) -> RelationName:
        """Where [SCHEMA.]NAME would be created."""
        default, known = self.schemas()
        *qualifier, table = split_at_dots(name)
        schema = _schema_of(name, ".".join(qualifier), default, known)
        self.check_name(table)
        return RelationName(schema, table, is_table=True)

    def lookup(self, place: RelationName) -> RelationName | None:
        """The table or view that already has this place, if any does."""
        catalog = self.database.catalog()
        by_name = {each.name: each for each in catalog if each.schema == place.schema}
        matches = match_name(place.name, list(by_name))
        return by_name[matches[0]] if matches else None

    def check_name(self, name: str) -> None:
        """Refuse a name that the database would reject, or silently change."""
        if not name.strip() or "\0" in name:
            raise OptionError(f"{name!r} cannot be the name of a table or column. Choose another.")

    def own_name(self, purpose: str, *owners: str | None) -> str:
        """A name for something of ours: the same for the same owners, and never too long."""
        return f"scalclust_{purpose}_{zlib.crc32(repr(owners).encode()):08x}"

    # What is there

    @abstractmethod
    def check_table_rights(self, table: RelationName, *, exists: bool) -> None:
        """Raise unless the user may create the table or, if it exists, change its rows."""

    @abstractmethod
    def check_column_rights(self, table: RelationName, column: str | None) -> None:
        """Raise unless the user may update the column or, if it is None, add one."""

    def is_label_table(self, table: RelationName) -> bool:
        return TABLE_MARK in self.inspector.comment(table)

    @abstractmethod
    def types_of(self, rows: str, values: Sequence[Carried]) -> list[SqlType]:
        """The types of these values in a FROM item, as a table of ours would declare them."""

    def can_roll_back(self, table: RelationName) -> bool:
        return True

    def enforces_key(self, table: RelationName) -> bool:
        """Whether the table's primary key is sure to be present and unique in all its rows."""
        return self.database.keys_are_never_null

    @abstractmethod
    def addresses(self, relation: Relation, features: Sequence[Column]) -> list[Carried]:
        """What finds a row of a table without a key again, until the transaction ends."""

    # Reading and loading

    def carry(self, name: str, column: Column) -> Carried:
        """A column of the source, to be read in a form that loads as the very same value."""
        return Carried(name, self.quote(column.name), column)

    def checksum(self, values: Sequence[Carried], source: Relation) -> Carried | None:
        """Something that differs if any of the values does. None if their trip cannot alter them.

        It is asked of the source's values, and then of the staged ones.
        """
        return None

    def reading(self, view: View) -> AbstractContextManager[View]:
        """The view on a connection that can read while this one writes."""
        return open_view(view.source)

    @staticmethod
    def read(
        database: Database, sql: str, fields: Sequence[Field], shape: LabelShape
    ) -> BatchesToLabel:
        """The rows of a SELECT of the fields and then the carried values."""
        carried = [Field(each.column, Form.NATIVE, Use.CARRIED) for each in shape.carried]
        with closing(database.stream(sql, [*fields, *carried])) as batches:
            for batch in batches:
                yield batch, batch.carried

    @abstractmethod
    def load(self, table: str, shape: LabelShape, batches: Iterable[LabelledBatch]) -> None:
        """Add rows to a table by the database's quickest way. A dry run gives it no batches."""

    # Tables of labels

    def create_empty(self, table: str, shape: LabelShape, source: Relation, kind: str = "") -> None:
        """The carried columns take their types and collations from the source.

        `kind` is a word such as TEMPORARY.
        """
        columns = [f"{each.sql} AS {self.quote(each.name)}" for each in shape.carried]
        columns.append(f"CAST(NULL AS {self.integer}) AS {self.quote(shape.id)}")
        if shape.score:
            columns.append(f"CAST(NULL AS {self.dialect.double}) AS {self.quote(shape.score)}")
        no_rows = f"SELECT {', '.join(columns)} FROM {source.sql} LIMIT 0"
        self.run(f"{create_table(table, kind)} AS {no_rows}")

    def create_staging(self, shape: LabelShape, source: Relation) -> None:
        self.create_empty(STAGING, shape.loaded, source, "TEMPORARY")

    def prepare_staging(self, shape: LabelShape, source: Relation) -> None:  # noqa: B027
        """Make the loaded staging table quick to join."""

    def drop_staging(self) -> None:
        self.run(f"DROP TABLE {self.staging}")

    def from_staging(self, shape: LabelShape) -> str:
        """A SELECT of the staged rows under their final names."""
        pairs = zip(shape.staged.names, shape.names, strict=True)
        renamed = ", ".join(f"{staged} AS {self.quote(name)}" for staged, name in pairs)
        return f"SELECT {renamed} FROM {self.staging}"

    def create_from_staging(self, table: RelationName, shape: LabelShape, source: Relation) -> None:
        self.run(f"CREATE TABLE {self.sql(table)} AS {self.from_staging(shape)}")
        self.finish_table(table, shape)

    def finish_table(self, table: RelationName, shape: LabelShape) -> None:
        """Mark a loaded table as ours, and give it its key where the database wants one."""
        self.mark_table(table)

    def mark_table(self, table: RelationName) -> bool:
        """Mark a table that has no comment as a label table, if that can be done."""
        self.run(f"COMMENT ON TABLE {self.sql(table)} IS '{TABLE_MARK}'")
        return True

    def replace_from_staging(
        self, table: RelationName, shape: LabelShape, source: Relation
    ) -> None:
        """Give a table other columns. Its grants stay, and what `Inspector` lists does not."""
        self.run(f"DROP TABLE {self.sql(table)}")
        self.create_from_staging(table, shape, source)

    def drop_index_to_alter(self, table: RelationName, column: str) -> bool:
        """Drop our index on this column if it would block a change of columns. Says if it did."""
        return False

    def retype_column(self, table: RelationName, name: str, type_: SqlType) -> None:
        """To a type that holds all its values. All else about the column stays."""
        self.run(f"ALTER TABLE {self.sql(table)} ALTER {self.quote(name)} TYPE {type_.sql}")

    def rename_column(self, table: RelationName, old: str, new: str) -> None:
        self.run(self._renaming(table, old, new))
        self.made(self._renaming(table, new, old))

    def _renaming(self, table: RelationName, old: str, new: str) -> str:
        return f"ALTER TABLE {self.sql(table)} RENAME COLUMN {self.quote(old)} TO {self.quote(new)}"

    def index_name(self, table: RelationName, column: str) -> str:
        return self.own_name("index", table.name, column)

    def key_index_name(self, table: RelationName) -> str:
        """For a key that the database cannot make a primary key of."""
        return self.own_name("key", table.name)

    def create_index(self, table: RelationName, column: str) -> None:
        name = self.index_name(table, column)
        # A table that was renamed keeps the index that it had under this name.
        while (owner := self.inspector.table_of_index(table, name)) not in (None, table.name):
            name = self.own_name("index", name)
        if owner is None:
            self.run(f"CREATE INDEX {name} ON {self.sql(table)} ({self.quote(column)})")

    # Changing the rows of a table that exists

    def lock_out_writers(self, table: RelationName) -> None:  # noqa: B027
        """Keep others from writing the label table, or pointing at its rows, until the commit."""

    def begin_applying(self, *, as_scanned: bool = False) -> None:  # noqa: B027
        """Ready the session for statements that may fire the user's triggers and defaults.

        Those should see the user's own time zone. But if the statements repeat the user's --where,
        it must select the rows `as_scanned`.
        """

    def changing(self, table: RelationName) -> AbstractContextManager[None]:
        """Around the statements that change its rows. At the end its constraints have held."""
        return nullcontext()

    def differs(self, left: str, right: str) -> str:
        """The condition that two values differ, where NULL equals only NULL."""
        return f"{left} IS DISTINCT FROM {right}"

    def as_text(self, number: str) -> str:
        """In a form that compares with a text column of any collation."""
        return f"CAST({number} AS {self.dialect.string})"

    def update(
        self, table: RelationName, values: dict[str, str], other: str, condition: str
    ) -> int:
        """Set columns, and no others, from the rows of `other` that meet the condition."""
        settings = ", ".join(f"{self.quote(name)} = {sql}" for name, sql in values.items())
        verb = self._verb("UPDATE", table)
        return self.run(f"{verb} {self.sql(table)} SET {settings} FROM {other} WHERE {condition}")

    def insert(self, table: RelationName, names: Sequence[str], select: str) -> int:
        verb = self._verb("INSERT", table)
        return self.run(f"{verb} INTO {self.sql(table)} ({self.listed(names)}) {select}")

    def _verb(self, verb: str, table: RelationName) -> str:
        """With any words that make the statement fail, and not harm other rows, on a conflict."""
        return verb

    def delete(self, table: RelationName, condition: str | None = None) -> int:
        where = f" WHERE {condition}" if condition else ""
        return self.run(f"DELETE FROM {self.sql(table)}{where}")

    def just_written(self) -> str | None:
        """The condition that this transaction wrote a row, if writing changes its address."""
        return None

    # Label columns

    def check_new_column(self, table: RelationName, name: str) -> None:
        self.check_name(name)

    def add_column(self, table: RelationName, name: str) -> None:
        self.run(f"ALTER TABLE {self.sql(table)} ADD COLUMN {self.quote(name)} {self.integer}")
        self.mark_column(table, name)

    def mark_column(self, table: RelationName, name: str) -> bool:
        """Mark a column that has no comment as a label column, if that changes nothing else."""
        self.run(f"COMMENT ON COLUMN {self.sql(table)}.{self.quote(name)} IS '{LABEL_MARK}'")
        return True

    # Labelling by workers, where `many_writers` holds

    def create_worker_table(self, table: RelationName, shape: LabelShape, source: Relation) -> None:
        """A table for other processes to load, which therefore cannot be temporary."""
        self.create_empty(self.sql(table), shape, source)

    def claim(self, table: RelationName) -> bool:
        """Take a lock on the name until the connection ends. False if another job has it.

        The connection can then do nothing else.
        """
        return True


def read_as_objects(
    database: Database, sql: str, fields: Sequence[Field], shape: LabelShape
) -> BatchesToLabel:
    """`Writer.read` where a driver makes Python objects, which it can also take back exactly."""
    carried_fields = [Field(each.column, Form.NATIVE) for each in shape.carried]
    size = python_batch_rows([*fields, *carried_fields])
    carried_places = range(len(fields), len(fields) + len(carried_fields))
    with database.explained(), database.cursor_over(sql) as cursor:
        while rows := cursor.fetchmany(size):
            carried = [[row[place] for row in rows] for place in carried_places]
            yield batch_from_rows(rows, fields), carried


def create_table(table: str, kind: str) -> str:
    """The start of a CREATE TABLE. `kind` is empty, or a word such as TEMPORARY."""
    return f"CREATE {kind} TABLE {table}" if kind else f"CREATE TABLE {table}"


def _schema_of(name: str, written: str, default: str | None, known: list[str]) -> str:
    """The schema in which to create `name`, whose part before the last dot is `written`."""
    if not written:
        if default is None:
            raise OptionError(f"The connection has no default schema. Write SCHEMA.{name}.")
        return default
    matches = match_name(written, known)
    if not matches:
        raise OptionError(
            f"There is no schema {written!r} for {name!r}. "
            "Create it, or put a name that holds a dot in double quotes."
        )
    return matches[0]
