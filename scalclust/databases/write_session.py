"""One connection that writes: its statements, its transactions, and the names that it may use."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from typing import Any, Self

from scalclust.databases.database import Database, DeadlockError, LockedError, TimedOutError
from scalclust.databases.relation import RelationName, split_at_dots
from scalclust.errors import OptionError, ScalclustError, WriteError
from scalclust.table import match_name


class BlockedWrite(WriteError):
    """Another session was in the way. The same statement may work later."""


class TimedOutWrite(WriteError):
    """A statement ran past the server's time limit."""


class WriteSession(ABC):
    """In a dry run it looks at the catalog, and only notes the statements that would write."""

    begin = "BEGIN"
    current_schema = "current_schema()"
    # After a SELECT that must see the latest rows, and keep others from adding to them.
    locking_read = ""
    # The same, for rows that may be written next. Two sessions that shared them would deadlock.
    read_to_write = ""

    def __init__(self, database: Database, dry_run: bool) -> None:
        self.database = database
        self.dry_run = dry_run
        self.dialect = database.dialect
        self.quote = database.dialect.quote
        self.statements: list[str] = []  # all that wrote, or in a dry run would have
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
        return bool(self.ask(self.dialect.limited(f"SELECT 1 FROM {rows}", 1) + self.locking_read))

    def first_row(self, select: str) -> tuple[Any, ...] | None:
        return next(iter(self.ask(self.dialect.limited(select, 1))), None)

    def can_read(self, view_sql: str) -> bool:
        try:
            self.ask(self.dialect.limited(f"SELECT * FROM {view_sql}", 0))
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
            raise self.failure_class(error)(f"Cannot write. {told}") from error

    def failure_class(self, error: BaseException) -> type[WriteError]:
        """For one of the driver's errors."""
        explained = self.database.explain(error, self.database.message(error))
        if isinstance(explained, LockedError | DeadlockError):
            return BlockedWrite
        return TimedOutWrite if isinstance(explained, TimedOutError) else WriteError

    @abstractmethod
    def explain(self, error: BaseException, message: str) -> str | None:
        """The cause and the fix, for the failures that only writing meets."""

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
        schema = schema_of(name, ".".join(qualifier), default, known)
        self.check_name(table)
        return RelationName(schema, table, is_table=True)

    def lookup(self, place: RelationName) -> RelationName | None:
        """The table or view that already has this place, if any does."""
        catalog = self.database.catalog()
        by_name = {each.name: each for each in catalog if each.schema == place.schema}
        matches = match_name(place.name, list(by_name))
        return by_name[matches[0]] if matches else None

    def new_name(self, typed: str) -> str:
        """The name that a new table or column gets, when the user has typed this one."""
        return typed

    def near_miss(self, kind: str, held: str) -> WriteError:
        """For something of the user's, whose name differs only in case from the one meant."""
        fix = "To replace it, spell its name exactly so. Otherwise name another."
        if self.new_name(held) != held:
            fix = "Its name is quoted in small letters, so it is not replaced. Name another."
        return WriteError(f"There is a {kind} {held}, which scalclust did not create. {fix}")

    def check_name(self, name: str) -> None:
        """Refuse a name that the database would reject, or silently change."""
        if not name.strip() or "\0" in name:
            raise OptionError(f"{name!r} cannot be the name of a table or column. Choose another.")

    def own_name(self, purpose: str, *owners: str | None) -> str:
        """A name for something of ours: the same for the same owners, and never too long."""
        return f"scalclust_{purpose}_{zlib.crc32(repr(owners).encode()):08x}"

    def claim(self, table: RelationName) -> bool:
        """Take a lock on the name until the connection ends. False if another job has it.

        The connection can then do nothing else.
        """
        return True


def schema_of(name: str, written: str, default: str | None, known: list[str]) -> str:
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
