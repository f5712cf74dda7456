"""Reading from MySQL and MariaDB.

Rows have no physical address here, so a table is cut by its key. They come from a prepared
statement, or failing that through an unbuffered cursor. Neither can be left part way unless a
second connection kills its query.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cached_property
from typing import Any

from scalclust.databases.compiled_rows import CompiledReader, are_numbers
from scalclust.databases.database import LABEL_MARK, Database
from scalclust.databases.export import Export
from scalclust.databases.mysql import errors, exporting
from scalclust.databases.mysql.column_types import kind_of, query_column
from scalclust.databases.mysql.dialect import UTC_SUFFIX, MySQLDialect
from scalclust.databases.mysql.driver_internals import forget_result, socket_descriptor
from scalclust.databases.mysql.lineage import SYNTAX
from scalclust.databases.refusals import Refusal
from scalclust.databases.relation import Relation, RelationName, Sample
from scalclust.databases.sockets import CANCEL_SECONDS, shut_down
from scalclust.databases.time_zones import is_utc
from scalclust.databases.view import View
from scalclust.errors import OptionError, ScalclustError, SourceError
from scalclust.table import Column, Field

_SEEDS = 1 << 31  # RAND takes a 32-bit seed
_KEYS_A_QUERY = 500
_SHOWN_BYTES = 40  # of a value in a message
# The limits on a statement in MariaDB and in MySQL, and the seconds in a unit of each.
_LIMIT_UNITS = {"max_statement_time": 1.0, "max_execution_time": 0.001}


class MySQL(Database):
    dialect = MySQLDialect()
    syntax = SYNTAX
    range_bytes = 4 << 20
    # MyISAM, Aria and MEMORY tables have none, and any view or condition may read one of those.
    has_snapshot = False
    can_prepare: bool  # whether statements can be, through whatever proxy is in between

    def __init__(self, dsn: Any, *, write: bool, lock_timeout: float) -> None:
        try:
            import pymysql
        except ImportError:
            raise SourceError(
                "MySQL and MariaDB need PyMySQL. Install scalclust with its mysql extra."
            ) from None
        from scalclust.databases.mysql.connecting import connector  # which needs PyMySQL

        self.driver_errors = (pymysql.MySQLError,)
        self._unbuffered_cursor = pymysql.cursors.SSCursor
        self._new_connection = connector(dsn)
        super().__init__(dsn, write=write, lock_timeout=lock_timeout)

    def open(self) -> Any:
        from scalclust.databases.mysql.binary_rows import gives_binary_rows  # which needs PyMySQL

        connection = self._connect()
        self.can_prepare = gives_binary_rows(connection)
        return connection if connection.open else self._connect()

    def _connect(self) -> Any:
        from scalclust.databases.mysql.session import own_session  # which needs PyMySQL

        try:
            connection = self._new_connection()
        except TypeError as error:
            raise OptionError(f"--dsn has a parameter that PyMySQL lacks: {error}.") from None
        self.users_time_zone = own_session(connection, self.lock_timeout)
        return connection

    def begin_reading(self, snapshot: str | None = None) -> None:
        self.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        # The first read takes the snapshot, once it has its locks. An earlier one could miss the
        # rows of a table that is swapped in meanwhile.
        self.execute("START TRANSACTION READ ONLY")

    def end_reading(self) -> None:
        self.execute("ROLLBACK")

    @cached_property
    def statement_limit(self) -> float | None:
        names = ", ".join(map(self.dialect.literal, _LIMIT_UNITS))
        rows = self.execute(f"SHOW VARIABLES WHERE Variable_name IN ({names})")
        limits = [float(value) * _LIMIT_UNITS[name] for name, value in rows]
        return min(filter(None, limits), default=None)

    def overridden_time_zone(self) -> str | None:
        if self.users_time_zone != "SYSTEM":
            return super().overridden_time_zone()
        # The system's zone is known only by its present name, which in London's winter is GMT.
        in_summer = "CONVERT_TZ('2024-07-01', '+00:00', 'SYSTEM') = '2024-07-01'"
        ((name, is_level),) = self.execute(f"SELECT @@system_time_zone, {in_summer}")
        return None if is_utc(name) and is_level else str(name)

    def restated_keys(self, column: Column, stored: list[Any]) -> list[Any]:
        """Version 0.1 stored a TIMESTAMP as the session showed it, with no zone."""
        if not self.dialect.follows_time_zone(column):
            return stored
        local = [key for key in stored if isinstance(key, str) and not key.endswith(UTC_SUFFIX)]
        zone = self.dialect.literal(self.users_time_zone)
        in_utc: dict[str, str] = {}
        for start in range(0, len(local), _KEYS_A_QUERY):
            keys = local[start : start + _KEYS_A_QUERY]
            literals = [self.dialect.literal(key) for key in keys]
            # A zero date converts to NULL.
            times = [f"COALESCE(CONVERT_TZ({each}, {zone}, '+00:00'), {each})" for each in literals]
            listed = ", ".join(self.dialect.exact(column, time) for time in times)
            (converted,) = self.execute(f"SELECT {listed}")
            in_utc.update(zip(keys, converted, strict=True))
        return [in_utc.get(key, key) if isinstance(key, str) else key for key in stored]

    def catalog(self) -> list[RelationName]:
        rows = self.execute(
            "SELECT table_schema, table_name, table_type <> 'VIEW', table_schema <=> DATABASE() "
            "FROM information_schema.tables WHERE table_schema NOT IN "
            "('information_schema', 'performance_schema', 'mysql', 'sys') ORDER BY 4 DESC, 1, 2"
        )
        return [
            RelationName(schema, name, bool(table), bool(seen))
            for schema, name, table, seen in rows
        ]

    def _describes(self, named: RelationName) -> str:
        """The condition that a row of information_schema is about this table."""
        schema, name = map(self.dialect.literal, (named.schema, named.name))
        return f"table_schema = {schema} AND table_name = {name}"

    def table_columns(self, named: RelationName) -> list[Column]:
        rows = self.execute(
            "SELECT column_name, data_type, column_type, column_comment "
            f"FROM information_schema.columns WHERE {self._describes(named)} "
            "ORDER BY ordinal_position"
        )
        if not rows:  # no rights, or a broken view: the SELECT says which
            return self.query_columns(self.dialect.qualified(named.schema, named.name))
        return [
            Column(name, kind_of(family, declared), declared, is_label=comment == LABEL_MARK)
            for name, family, declared, comment in rows
        ]

    def query_columns(self, sql: str) -> list[Column]:
        with self.explained(), self.connection.cursor() as cursor:
            cursor.execute(f"SELECT * FROM {sql} LIMIT 0")
            described = cursor.description
        return [query_column(name, type_code, size) for name, type_code, _, size, *_ in described]

    def primary_key(self, named: RelationName) -> tuple[str, ...]:
        rows = self.execute(
            f"SELECT column_name FROM information_schema.statistics WHERE {self._describes(named)} "
            "AND index_name = 'PRIMARY' ORDER BY seq_in_index"
        )
        return tuple(row[0] for row in rows)

    def foreign_key_columns(self, named: RelationName) -> set[str]:
        rows = self.execute(
            "SELECT column_name FROM information_schema.key_column_usage "
            f"WHERE {self._describes(named)} AND referenced_table_name IS NOT NULL"
        )
        return {row[0] for row in rows}

    def sequence_columns(self, named: RelationName) -> set[str]:
        rows = self.execute(
            f"SELECT column_name FROM information_schema.columns WHERE {self._describes(named)} "
            "AND (extra LIKE '%auto_increment%' OR column_default LIKE '%nextval(%' "
            "OR column_default LIKE '%uuid_short(%')"
        )
        return {row[0] for row in rows}

    def view_definition(self, named: RelationName) -> str:
        if named.is_table:
            return ""
        # Not SHOW CREATE VIEW, which can crash MariaDB.
        rows = self.execute(
            f"SELECT view_definition FROM information_schema.views WHERE {self._describes(named)}"
        )
        return str(rows[0][0] or "") if rows else ""

    def label_names(self) -> set[str]:
        rows = self.execute(
            "SELECT column_name FROM information_schema.columns "
            f"WHERE table_schema = DATABASE() AND column_comment = '{LABEL_MARK}'"
        )
        return {row[0] for row in rows}

    def estimate_rows(self, relation: Relation, where: str) -> int | None:
        if not relation.named or not relation.is_table or where:
            return None
        is_this_table = self._describes(relation.named)
        rows = self.execute(
            f"SELECT table_rows FROM information_schema.tables WHERE {is_this_table}"
        )
        return rows[0][0] or None

    def sampled(self, relation: Relation, sample: Sample) -> tuple[str, str | None]:
        return relation.sql, f"RAND({sample.seed % _SEEDS}) < {sample.fraction!r}"

    def exports(self, view: View, columns: Sequence[Column]) -> list[Export]:
        return exporting.exports(view, columns)

    def compiled_reader(
        self, sql: str, fields: Sequence[Field]
    ) -> AbstractContextManager[CompiledReader | None]:
        from scalclust.databases.mysql.binary_rows import binary_rows  # which needs PyMySQL

        if not self.can_prepare:
            return nullcontext()
        return binary_rows(self.connection, sql, are_numbers(fields), self.cancel)

    @contextmanager
    def cursor_over(self, sql: str) -> Iterator[Any]:
        cursor = self.connection.cursor(self._unbuffered_cursor)
        try:
            cursor.execute(sql)
            yield cursor
        except self.driver_errors:
            forget_result(self.connection, cursor)
            raise
        except BaseException:
            self.cancel()  # or closing the cursor would read every remaining row
            try:
                cursor.close()
            except self.driver_errors:
                forget_result(self.connection, cursor)
            raise
        cursor.close()

    def cancel(self) -> None:
        def kill() -> None:
            with suppress(*self.driver_errors), self._new_connection() as other:
                other.query(f"KILL QUERY {self.connection.thread_id()}")

        # PyMySQL would wait for ever for the greeting of a server that has fallen silent.
        killer = threading.Thread(target=kill, daemon=True)
        killer.start()
        killer.join(CANCEL_SECONDS)

    def sever(self) -> None:
        descriptor = socket_descriptor(self.connection)
        if descriptor is not None:
            shut_down(descriptor)

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            with super().explained():
                yield
        except UnicodeDecodeError as error:  # as of a surrogate, which the server lets in
            self.sever()  # since the rest of the rows would pass for the next answer
            raise SourceError(
                f"A column holds text that is not UTF-8, such as {error.object[:_SHOWN_BYTES]!r}. "
                "Repair those rows, or leave them out with --where."
            ) from error

    def message(self, error: BaseException) -> str:
        if error.args:
            error = Exception(error.args[-1])  # the words, without the number before them
        return super().message(error)

    def refusal(self, error: BaseException) -> Refusal:
        return errors.refusal_of(error)

    def explain(self, error: BaseException, message: str) -> ScalclustError:
        code = errors.code_of(error)
        if code in errors.LOST:
            return self.lost(message)
        if code == errors.LOCK_TIMEOUT:
            return self.locked(message)
        if code == errors.DEADLOCK:
            return self.deadlocked(message)
        if code in errors.TIME_LIMITS:
            return self.timed_out(message, errors.TIME_LIMITS[code])
        if code == errors.INTERRUPTED:
            return self.cancelled(message)
        if code == errors.TABLE_CHANGED:
            return SourceError(
                f"A table was emptied or rebuilt as the scan began ({message}). Run it again."
            )
        if code in errors.NO_MEMORY or errors.is_out_of_space(error, message):
            return self.exhausted(message)
        if code in errors.DAMAGED:
            return self.damaged(message)
        if code in errors.FORBIDDEN:
            return self.forbidden(message)
        return super().explain(error, message)
