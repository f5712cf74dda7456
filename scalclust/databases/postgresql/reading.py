"""PostgreSQL, through psycopg."""

import re
from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import Any

import psycopg

from scalclust.databases.database import LABEL_MARK, Database, shut_down
from scalclust.databases.engines import engine_for, own_connection
from scalclust.databases.postgresql.copy_out import copy_out
from scalclust.databases.postgresql.dialect import PostgreSQLDialect
from scalclust.databases.relation import Extent, Relation, RelationName, Sample
from scalclust.errors import ScalclustError
from scalclust.table import Batch, Column, Field, Kind

_KINDS = {
    **dict.fromkeys(["int2", "int4", "int8"], Kind.INTEGER),
    **dict.fromkeys(["float4", "float8", "numeric", "money"], Kind.FLOAT),
    **dict.fromkeys(["timestamp", "timestamptz"], Kind.TIMESTAMP),
    **dict.fromkeys(["_float4", "_float8", "_numeric", "_int2", "_int4", "_int8"], Kind.VECTOR),
    **dict.fromkeys(["vector", "halfvec"], Kind.VECTOR),
    "bool": Kind.BOOLEAN,
    "date": Kind.DATE,
}
_TEXT_CATEGORIES = ("S", "E")  # strings and enums, in pg_type.typcategory
_TID_RANGE_SCANS = 140000
# libpq reads such a URL as SQLAlchemy would, which spares loading SQLAlchemy.
_PLAIN_URL = re.compile(r"postgres(ql)?://([\w.-]+(:[\w.-]+)?@)?[\w.-]*(:\d+)?/[\w.-]*", re.ASCII)
_SETTINGS: dict[str, Any] = {
    "fallback_application_name": "scalclust",
    "client_encoding": "utf8",
    "connect_timeout": 20,
    "keepalives_idle": 60,
    "keepalives_interval": 10,
}


class PostgreSQL(Database):
    dialect = PostgreSQLDialect()
    driver_errors = (psycopg.Error,)

    def open(self) -> Any:
        if isinstance(self.dsn, str) and _PLAIN_URL.fullmatch(self.dsn):
            connection: Any = psycopg.connect(self.dsn, **_SETTINGS)
        else:
            connection = own_connection(engine_for(self.dsn, **_SETTINGS))
        connection.rollback()
        connection.autocommit = True
        connection.prepare_threshold = None  # for pgbouncer
        connection.row_factory = psycopg.rows.tuple_row
        return connection

    def begin_reading(self, snapshot: str | None = None) -> None:
        self.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
        if snapshot:
            self.execute(f"SET TRANSACTION SNAPSHOT {self.dialect.literal(snapshot)}")
        # Synchronised scans and parallel plans would change the row order from one run to the next.
        self.execute(
            "SET LOCAL synchronize_seqscans = off; SET LOCAL max_parallel_workers_per_gather = 0; "
            "SET LOCAL jit = off; SET LOCAL client_encoding = 'UTF8'; "
            f"SET LOCAL lock_timeout = {max(round(self.lock_timeout * 1000), 1)}"
        )

    def export_snapshot(self) -> str:
        return str(self.execute("SELECT pg_export_snapshot()")[0][0])

    def catalog(self) -> list[RelationName]:
        rows = self.execute(
            "SELECT nspname, relname, relkind IN ('r', 'p', 'm'), pg_table_is_visible(c.oid) "
            "FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace "
            "WHERE relkind IN ('r', 'p', 'm', 'v', 'f') "
            "AND nspname NOT IN ('pg_catalog', 'information_schema') ORDER BY 1, 2"
        )
        return [RelationName(*row) for row in rows]

    def oid(self, named: RelationName) -> str:
        return self.dialect.literal(self.dialect.qualified(named.schema, named.name)) + "::regclass"

    def table_columns(self, named: RelationName) -> list[Column]:
        # Only what the user may read, unless that is nothing: then the SELECT says so.
        rows = self.execute(
            "SELECT attname, atttypid, atttypmod, col_description(attrelid, attnum) "
            f"FROM pg_attribute WHERE attrelid = {self.oid(named)} AND attnum > 0 "
            "AND NOT attisdropped AND (has_column_privilege(attrelid, attnum, 'SELECT') "
            "OR NOT has_any_column_privilege(attrelid, 'SELECT')) ORDER BY attnum"
        )
        return self._columns(rows)

    def query_columns(self, sql: str) -> list[Column]:
        with self.explained():
            cursor = self.connection.execute(f"SELECT * FROM {sql} LIMIT 0")
        modifier = cursor.pgresult.fmod
        described = enumerate(cursor.description)
        return self._columns([(c.name, c.type_code, modifier(i), None) for i, c in described])

    def _columns(self, rows: list[tuple[Any, ...]]) -> list[Column]:
        oids = ",".join({str(row[1]) for row in rows})
        base_types = self.execute(
            "WITH RECURSIVE chain AS (SELECT oid AS start, typname, typcategory, typbasetype "
            f"FROM pg_type WHERE oid = ANY('{{{oids}}}') UNION ALL "
            "SELECT start, t.typname, t.typcategory, t.typbasetype "
            "FROM chain JOIN pg_type t ON t.oid = chain.typbasetype) "
            "SELECT start, typname, typcategory FROM chain WHERE typbasetype = 0"
        )
        types = {oid: (name, category) for oid, name, category in base_types}
        columns = []
        for name, oid, modifier, comment in rows:
            type_name, category = types[oid]
            kind = _KINDS.get(type_name, Kind.TEXT if category in _TEXT_CATEGORIES else Kind.OTHER)
            width = 1 if kind is not Kind.VECTOR else 0 if category == "A" else max(modifier, 0)
            columns.append(Column(name, kind, type_name, width, comment == LABEL_MARK))
        return columns

    def primary_key(self, named: RelationName) -> tuple[str, ...]:
        rows = self.execute(
            "SELECT attname FROM pg_constraint JOIN pg_attribute "
            "ON attrelid = conrelid AND attnum = ANY(conkey) "
            f"WHERE conrelid = {self.oid(named)} AND contype = 'p' "
            "ORDER BY array_position(conkey, attnum)"
        )
        return tuple(row[0] for row in rows)

    def label_names(self) -> set[str]:
        rows = self.execute(
            "SELECT attname FROM pg_description JOIN pg_attribute "
            f"ON attrelid = objoid AND attnum = objsubid WHERE description = '{LABEL_MARK}'"
        )
        return {row[0] for row in rows}

    def estimate_rows(self, relation: Relation, where: str) -> int:
        plan = self.execute(f"EXPLAIN (FORMAT JSON) SELECT 1 FROM {relation.sql}{where}")
        return int(plan[0][0][0]["Plan"]["Plan Rows"])

    def extent(self, relation: Relation, up_to: int | None = None) -> Extent | None:
        """Pages. One range of a partitioned table takes the same pages of every partition."""
        if not relation.named or not relation.is_table:
            return None
        oid = self.oid(relation.named)
        rows = self.estimate_rows(relation, "")  # first, as it locks the table against rewriting
        parts = self.execute(
            f"WITH RECURSIVE tree AS (SELECT {oid}::oid AS id UNION "
            "SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = id) "
            "SELECT pg_relation_size(id) / current_setting('block_size')::int, relfilenode, "
            "pg_stat_get_tuples_inserted(id) + pg_stat_get_tuples_updated(id) "
            "+ pg_stat_get_tuples_deleted(id), coalesce(amname, '') = 'heap' "
            f"AND has_table_privilege({oid}, 'SELECT') FROM tree JOIN pg_class c ON c.oid = id "
            "LEFT JOIN pg_am am ON am.oid = relam WHERE relkind <> 'p' ORDER BY id"
        )
        if self.connection.info.server_version < _TID_RANGE_SCANS or not all(p[3] for p in parts):
            return None
        pages = max((part[0] for part in parts), default=0)
        layout = [[oid_file for _, oid_file, _, _ in parts]]
        return Extent(0, max(pages - 1, 0), rows, layout, [sum(part[2] for part in parts)])

    def address(self, relation: Relation) -> str:
        return "ctid"

    def address_literal(self, address: int) -> str:
        return f"'({address},0)'::tid"

    def sampled(self, relation: Relation, sample: Sample) -> tuple[str, str | None]:
        if relation.is_table:
            method = f"BERNOULLI ({sample.fraction * 100!r}) REPEATABLE ({sample.seed})"
            return f"{relation.sql} TABLESAMPLE {method}", None
        self.execute(f"SELECT setseed({sample.seed % 1_000_003 / 1_000_003!r})")
        return relation.sql, f"random() < {sample.fraction!r}"

    def vector_width(self, relation: Relation, column: Column) -> int:
        sql = self.dialect.quote(column.name)
        rows = self.execute(
            f"SELECT cardinality({self.dialect.number(column, sql)}) FROM {relation.sql} "
            f"WHERE {sql} IS NOT NULL LIMIT 1"
        )
        return int(rows[0][0]) if rows else 0

    def stream(self, sql: str, fields: Sequence[Field]) -> Generator[Batch, None, None]:
        with self.explained():
            yield from copy_out(self.connection, sql, fields)

    def cancel(self) -> None:
        with suppress(psycopg.Error):
            self.connection.cancel_safe(timeout=2)

    def sever(self) -> None:
        with suppress(psycopg.Error):
            shut_down(self.connection.fileno())

    def explain(self, error: BaseException, message: str) -> ScalclustError:
        state = getattr(error, "sqlstate", None)
        if self.connection.closed or (state or "").startswith(("08", "57P")):
            return self.lost(message)
        # A replica cancelled the query for recovery, or the session that shared its snapshot ended.
        if state == "40001" or (state in ("22023", "42704") and "snapshot" in message):
            return self.lost(message)
        if state is None and isinstance(error, psycopg.OperationalError):
            return self.lost(message)
        if state == "55P03":
            return self.locked(message)
        return self.forbidden(message) if state == "42501" else super().explain(error, message)
