"""MySQL and MariaDB, through PyMySQL."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from scalclust.databases.database import LABEL_MARK, Database, shut_down
from scalclust.databases.engines import engine_for, own_connection
from scalclust.databases.mysql.dialect import MySQLDialect
from scalclust.databases.relation import Relation, RelationName, Sample
from scalclust.errors import OptionError, ScalclustError, SourceError
from scalclust.table import Column, Kind

_KINDS = {
    **dict.fromkeys(["tinyint", "smallint", "mediumint", "int", "bigint", "year"], Kind.INTEGER),
    **dict.fromkeys(["float", "double", "decimal"], Kind.FLOAT),
    **dict.fromkeys(["datetime", "timestamp"], Kind.TIMESTAMP),
    **dict.fromkeys(["char", "varchar", "enum", "set"], Kind.TEXT),
    **dict.fromkeys(["tinytext", "text", "mediumtext", "longtext"], Kind.TEXT),
    "date": Kind.DATE,
    "bit": Kind.INTEGER,
}
# The protocol's type codes, which are all that describes a query's columns.
_TYPE_CODES = {
    0: "decimal",
    246: "decimal",
    4: "float",
    5: "double",
    7: "timestamp",
    12: "datetime",
    1: "tinyint",
    2: "smallint",
    3: "int",
    8: "bigint",
    9: "mediumint",
    13: "year",
    16: "bit",
    10: "date",
    15: "varchar",
    253: "varchar",
    254: "enum",  # or CHAR
    247: "enum",
    252: "text",
}
_LOST = (0, 1053, 1927, 2006, 2013, 2055, 4031)
_LOCKED = (1205, 1213)
_FORBIDDEN = (1044, 1142, 1143, 1227)


class MySQL(Database):
    dialect = MySQLDialect()
    range_bytes = 4 << 20

    def __init__(self, dsn: Any, *, write: bool, lock_timeout: float) -> None:
        try:
            import pymysql
        except ImportError:
            raise SourceError(
                "MySQL and MariaDB need PyMySQL. Install scalclust with its mysql extra."
            ) from None
        self.driver_errors = (pymysql.MySQLError,)
        self.unbuffered = pymysql.cursors.SSCursor
        self.engine = engine_for(dsn, charset="utf8mb4")
        super().__init__(dsn, write=write, lock_timeout=lock_timeout)
        seconds = max(math.ceil(self.lock_timeout), 1)
        # The server would cut off a reader that is paused, or busy with a fill.
        self.execute(
            f"SET net_write_timeout = 86400, lock_wait_timeout = {seconds}, "
            f"innodb_lock_wait_timeout = {seconds}"
        )

    def open(self) -> Any:
        try:
            connection = own_connection(self.engine)
        except TypeError as error:
            raise OptionError(f"--dsn has a parameter that PyMySQL lacks: {error}.") from None
        connection.rollback()
        connection.autocommit(True)
        return connection

    def begin_reading(self, snapshot: str | None = None) -> None:
        self.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        self.execute("START TRANSACTION READ ONLY, WITH CONSISTENT SNAPSHOT")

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

    def _is(self, named: RelationName) -> str:
        schema, name = map(self.dialect.literal, (named.schema, named.name))
        return f"table_schema = {schema} AND table_name = {name}"

    def table_columns(self, named: RelationName) -> list[Column]:
        rows = self.execute(
            "SELECT column_name, data_type, column_type, column_comment "
            f"FROM information_schema.columns WHERE {self._is(named)} ORDER BY ordinal_position"
        )
        if not rows:  # no rights, or a broken view: the SELECT says which
            return self.query_columns(self.dialect.qualified(named.schema, named.name))
        return [
            Column(name, _kind(family, declared), declared, is_label=comment == LABEL_MARK)
            for name, family, declared, comment in rows
        ]

    def query_columns(self, sql: str) -> list[Column]:
        with self.explained(), self.connection.cursor() as cursor:
            cursor.execute(f"SELECT * FROM {sql} LIMIT 0")
            described = [(c[0], _TYPE_CODES.get(c[1], "other"), c[3]) for c in cursor.description]
        return [
            Column(name, _kind(kind, f"{kind}({size})"), kind) for name, kind, size in described
        ]

    def primary_key(self, named: RelationName) -> tuple[str, ...]:
        rows = self.execute(
            f"SELECT column_name FROM information_schema.statistics WHERE {self._is(named)} "
            "AND index_name = 'PRIMARY' ORDER BY seq_in_index"
        )
        return tuple(row[0] for row in rows)

    def label_names(self) -> set[str]:
        rows = self.execute(
            "SELECT column_name FROM information_schema.columns "
            f"WHERE table_schema = DATABASE() AND column_comment = '{LABEL_MARK}'"
        )
        return {row[0] for row in rows}

    def estimate_rows(self, relation: Relation, where: str) -> int | None:
        if not relation.named or not relation.is_table or where:
            return None
        rows = self.execute(
            f"SELECT table_rows FROM information_schema.tables WHERE {self._is(relation.named)}"
        )
        return rows[0][0] or None

    def sampled(self, relation: Relation, sample: Sample) -> tuple[str, str | None]:
        return relation.sql, f"RAND({sample.seed % (1 << 31)}) < {sample.fraction!r}"

    @contextmanager
    def cursor_over(self, sql: str) -> Iterator[Any]:
        cursor = self.connection.cursor(self.unbuffered)
        try:
            cursor.execute(sql)
            yield cursor
        except self.driver_errors:
            self._forget_result(cursor)
            raise
        except BaseException:
            self.cancel()  # or closing the cursor would read every remaining row
            try:
                cursor.close()
            except self.driver_errors:
                self._forget_result(cursor)
            raise
        cursor.close()

    def _forget_result(self, cursor: Any) -> None:
        # After an error PyMySQL would still try to drain the result, from a closed socket.
        if result := self.connection._result:
            result.unbuffered_active = False
        cursor.connection = None

    def cancel(self) -> None:
        def kill() -> None:
            with suppress(*self.driver_errors), own_connection(self.engine) as other:
                other.query(f"KILL QUERY {self.connection.thread_id()}")

        # PyMySQL would wait for ever for the greeting of a server that has fallen silent.
        killer = threading.Thread(target=kill, daemon=True)
        killer.start()
        killer.join(2)

    def sever(self) -> None:
        if connected := self.connection._sock:
            shut_down(connected.fileno())

    def message(self, error: BaseException) -> str:
        return super().message(Exception(error.args[-1]) if error.args else error)

    def explain(self, error: BaseException, message: str) -> ScalclustError:
        code = error.args[0] if error.args else None
        if code in _LOST:
            return self.lost(message)
        if code in _LOCKED:
            return self.locked(message)
        return self.forbidden(message) if code in _FORBIDDEN else super().explain(error, message)


def _kind(family: str, declared: str) -> Kind:
    return Kind.BOOLEAN if declared in ("tinyint(1)", "bit(1)") else _KINDS.get(family, Kind.OTHER)
