"""One connection, and what every database must be able to do with it."""

import os
import socket
import zlib
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Self

from scalclust.databases.dialect import Dialect
from scalclust.databases.python_rows import batches_from_cursor
from scalclust.databases.relation import Extent, Relation, RelationName, Sample, readings
from scalclust.databases.urls import scrub
from scalclust.errors import ConnectionLostError, ScalclustError, SourceError
from scalclust.settings import suggestion
from scalclust.table import Batch, Column, Field, match_name

# The comment on a label column, by which later runs know it.
LABEL_MARK = "scalclust label"


class ReadAgain(SourceError):
    """A query failed part way, and the cause has been put right."""


class Database(ABC):
    """In autocommit mode: transactions are begun and ended in SQL."""

    dialect: Dialect
    driver_errors: tuple[type[BaseException], ...]
    connection: Any
    any_thread = True
    is_remote = True  # whether the connection can drop
    has_snapshot = True  # whether a scan sees the rows as they were when it began
    can_sample = True
    can_split = True
    keys_are_never_null = True
    addresses_have_gaps = False
    range_bytes = 8 << 20  # one query of a sequential scan; also the wait for Ctrl-C
    range_rows = 1  # at the least

    def __init__(self, dsn: Any, *, write: bool, lock_timeout: float) -> None:
        self.dsn, self.write, self.lock_timeout = dsn, write, lock_timeout
        try:
            self.connection = self.open()
        except self.driver_errors as error:
            raise self.explain_opening(error, self.message(error)) from error

    @abstractmethod
    def open(self) -> Any: ...

    @abstractmethod
    def catalog(self) -> list[RelationName]:
        """Every table and view; of two visible ones with one name, the one that wins is first."""

    @abstractmethod
    def table_columns(self, named: RelationName) -> list[Column]: ...

    @abstractmethod
    def query_columns(self, sql: str) -> list[Column]:
        """The columns of a FROM item, found without running it where that is possible."""

    @abstractmethod
    def primary_key(self, named: RelationName) -> tuple[str, ...]: ...

    def label_names(self) -> set[str]:
        """Names of the label columns of any table, since a view loses their mark."""
        return set()

    def begin_reading(self, snapshot: str | None = None) -> None:  # noqa: B027
        """Start the read-only transaction of a scan, sharing `snapshot` if there is one."""

    def expect_plain_scan(self) -> None:  # noqa: B027
        """A hint that the next queries only copy out a table's rows."""

    def export_snapshot(self) -> str | None:
        return None

    def estimate_rows(self, relation: Relation, where: str) -> int | None:
        """`where` is empty or a WHERE clause."""
        return None

    def extent(self, relation: Relation, up_to: int | None = None) -> Extent | None:
        """None without physical addresses. `up_to` is an earlier `high` to compare with."""
        return None

    def address(self, relation: Relation) -> str:
        return "rowid"

    def address_literal(self, address: int) -> str:
        return str(address)

    def digest_at(self, relation: Relation, address: int) -> int:
        """A checksum of the first column of the row at an address, to notice that rows moved."""
        first = relation.columns[0]
        value = self.dialect.text(first, self.dialect.quote(first.name))
        at = f"{self.address(relation)} = {self.address_literal(address)}"
        return zlib.crc32(
            repr(self.execute(f"SELECT {value} FROM {relation.sql} WHERE {at}")).encode()
        )

    def sampled(self, relation: Relation, sample: Sample) -> tuple[str, str | None]:
        """A FROM item and a condition that keep each row with the sample's chance."""
        raise NotImplementedError

    def vector_width(self, relation: Relation, column: Column) -> int:
        return 0

    def execute(self, sql: str) -> list[tuple[Any, ...]]:
        with self.explained():
            cursor = self.connection.cursor()
            try:
                cursor.execute(sql)
                return [tuple(row) for row in cursor.fetchall()] if cursor.description else []
            finally:
                cursor.close()

    def stream(self, sql: str, fields: Sequence[Field]) -> Generator[Batch, None, None]:
        """The rows of a SELECT of `fields`, through a forward-only cursor."""
        with self.explained(), self.cursor_over(sql) as cursor:
            yield from batches_from_cursor(cursor, fields)

    @contextmanager
    def cursor_over(self, sql: str) -> Iterator[Any]:
        cursor = self.connection.cursor()
        try:
            cursor.execute(sql)
            yield cursor
        finally:
            cursor.close()

    def cancel(self) -> None:  # noqa: B027
        """Stop the running statement. May be called from any thread."""

    def sever(self) -> None:  # noqa: B027
        """Break the connection, when its server no longer answers even to `cancel`."""

    def close(self) -> None:
        with suppress(*self.driver_errors):
            self.connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def find(self, name: str) -> RelationName | None:
        """Look up [SCHEMA.]NAME. A part may be in double quotes; case counts only if it must."""
        catalog = self.catalog()
        for schema, table in readings(name):
            schemas = match_name(schema or "", list({each.schema or "" for each in catalog}))
            pool = [
                each for each in catalog if (each.schema in schemas if schema else each.visible)
            ]
            names = match_name(table, list(dict.fromkeys(each.name for each in pool)))
            if len(names) > 1:
                raise SourceError(f"{name!r} could be {' or '.join(names)}. Give its exact case.")
            if names:
                return next(each for each in pool if each.name == names[0])
        return None

    def require(self, name: str) -> RelationName:
        if named := self.find(name):
            return named
        known = [n.name if n.visible else f"{n.schema}.{n.name}" for n in self.catalog()]
        raise SourceError(f"There is no table or view {name!r}. {suggestion(name, known)}")

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the driver's errors into ours."""
        try:
            yield
        except ScalclustError:
            raise
        except self.driver_errors as error:
            raise self.explain(error, self.message(error)) from error

    def message(self, error: BaseException) -> str:
        lines = str(error).strip().splitlines() or [type(error).__name__]
        return scrub(lines[0], self.dsn).rstrip(". ")

    def explain_opening(self, error: BaseException, message: str) -> ScalclustError:
        return ConnectionLostError(
            f"Cannot connect: {message}. Check --dsn, and that the server is running."
        )

    def explain(self, error: BaseException, message: str) -> ScalclustError:
        hint = "" if self.write else " Check the view, and any --where or --query."
        return SourceError(f"The database refused: {message}.{hint}")

    def locked(self, message: str) -> SourceError:
        return SourceError(
            f"Another session holds a lock ({message}). "
            f"Try again later, or wait longer than {self.lock_timeout:g} s with --lock-timeout."
        )

    def forbidden(self, message: str) -> SourceError:
        return SourceError(
            f"The database user lacks a right ({message}). Grant it, or connect as another user."
        )

    def lost(self, message: str) -> ConnectionLostError:
        return ConnectionLostError(f"The connection to the database was lost ({message}).")


def shut_down(descriptor: int) -> None:
    """Wakes a thread that is blocked on the socket, which closing it would not."""
    with suppress(OSError), socket.socket(fileno=os.dup(descriptor)) as duplicate:
        duplicate.shutdown(socket.SHUT_RDWR)
