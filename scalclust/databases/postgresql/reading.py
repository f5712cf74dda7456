"""Reading from PostgreSQL. A scan is one transaction, whose snapshot other connections can join."""

import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, NamedTuple

import psycopg

from scalclust.databases.database import LABEL_MARK, Database, TimedOutError
from scalclust.databases.engines import engine_for, own_connection
from scalclust.databases.postgresql import errors, libpq
from scalclust.databases.postgresql.column_types import kind_of, width_of
from scalclust.databases.postgresql.copy_out import copy_out
from scalclust.databases.postgresql.dialect import PostgreSQLDialect
from scalclust.databases.postgresql.loaders import restore_loaders
from scalclust.databases.postgresql.locks import lock_sources, was_reloaded
from scalclust.databases.postgresql.partitions import with_tree
from scalclust.databases.refusals import Refusal
from scalclust.databases.relation import Extent, Relation, RelationName, Sample
from scalclust.databases.sockets import CANCEL_SECONDS, shut_down
from scalclust.databases.view import View
from scalclust.errors import ScalclustError, SourceError
from scalclust.table import Batch, Column, Field

# The first server version that reads a range of pages without scanning the whole table.
_TID_RANGE_SCANS = 140000
# setseed takes a fraction, so a seed is brought below this prime and divided by it.
_SEEDS = 1_000_003
# libpq reads such a URL as SQLAlchemy would, which spares loading SQLAlchemy.
_PLAIN_URL = re.compile(r"postgres(ql)?://([\w.-]+(:[\w.-]+)?@)?[\w.-]*(:\d+)?/[\w.-]*", re.ASCII)
_ENCODING_PARAMETER = re.compile(r"(?<=[?&])client_encoding=[\w-]*(&|$)")
_SETTINGS: dict[str, Any] = {
    "fallback_application_name": "scalclust",
    "client_encoding": "utf8",
    "connect_timeout": 20,
    "keepalives_idle": 60,
    "keepalives_interval": 10,
}
# All that changes how a value is written as text, or which rows a query finds.
_OWNED_SETTINGS = {
    "client_encoding": "UTF8",
    "TimeZone": "UTC",
    "DateStyle": "ISO",  # the order of day and month stays, as only the user's own SQL needs it
    "IntervalStyle": "postgres",
    "extra_float_digits": "3",
    "bytea_output": "hex",
    "array_nulls": "on",
    "quote_all_identifiers": "off",
    "gin_fuzzy_search_limit": "0",
}


class _Attribute(NamedTuple):
    """A column, as PostgreSQL describes it."""

    name: str
    type_oid: int
    type_modifier: int
    comment: str | None


class _Partition(NamedTuple):
    """A table that holds rows itself. One with no partitions or children is its own only part."""

    pages: int
    file: int  # changes when the table is rewritten
    rows_written: int  # inserted, updated or deleted, so far
    has_usable_pages: bool  # it is an ordinary heap, and the user may read its ctid


class PostgreSQL(Database):
    dialect = PostgreSQLDialect()
    driver_errors = (psycopg.Error,)
    _tables_to_lock: list[str] | None = None  # None until a first transaction has found them

    def open(self) -> Any:
        if isinstance(self.dsn, str) and _PLAIN_URL.fullmatch(self.dsn):
            connection: Any = psycopg.connect(self.dsn, **_SETTINGS)
        else:
            connection = own_connection(engine_for(_without_encoding(self.dsn), **_SETTINGS))
        connection.rollback()
        connection.autocommit = True
        connection.prepare_threshold = None  # for pgbouncer
        connection.row_factory = psycopg.rows.tuple_row
        connection.cursor_factory = psycopg.Cursor
        restore_loaders(connection)
        self.users_time_zone = connection.info.parameter_status("TimeZone") or "UTC"
        return connection

    def owned_settings(self) -> list[str]:
        # LOCAL, because a pooler may hand the server's session to someone else afterwards.
        return [f"SET LOCAL {name} = '{value}'" for name, value in _OWNED_SETTINGS.items()]

    def begin_reading(self, snapshot: str | None = None) -> None:
        self.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
        if snapshot:
            self.execute(f"SET TRANSACTION SNAPSHOT {self.dialect.literal(snapshot)}")
        # Synchronised scans and parallel plans would change the row order from one run to the next.
        self.execute(
            "SET LOCAL synchronize_seqscans = off; SET LOCAL max_parallel_workers_per_gather = 0; "
            "SET LOCAL jit = off; SET LOCAL enable_tidscan = on; "
            + "; ".join([limit_lock_waits(self.lock_timeout), *self.owned_settings()])
        )
        # None of the statements so far has taken a snapshot, and nor does LOCK.
        if self._tables_to_lock:
            tables = ", ".join(f"ONLY {table}" for table in self._tables_to_lock)
            self._try(f"LOCK TABLE {tables} IN ACCESS SHARE MODE")  # one may have been dropped

    def end_reading(self) -> None:
        self.execute("ROLLBACK")

    @cached_property
    def statement_limit(self) -> float | None:
        ((seconds,),) = self.execute(
            "SELECT EXTRACT(EPOCH FROM current_setting('statement_timeout')::interval)::float8"
        )
        return seconds or None

    @contextmanager
    def outliving_timeouts(self) -> Iterator[None]:
        self.execute("SAVEPOINT scalclust_range")
        try:
            yield
        except TimedOutError:
            self.execute("ROLLBACK TO scalclust_range; RELEASE scalclust_range")
            raise
        self.execute("RELEASE scalclust_range")

    def secure_snapshot(self, view: View) -> bool:
        """The first transaction only finds the tables to lock. `locks` says why."""
        is_first = self._tables_to_lock is None
        self._tables_to_lock = lock_sources(view)
        if not is_first and not was_reloaded(view):
            return True
        self.execute("ROLLBACK")
        return False

    def _try(self, sql: str) -> bool:
        """Whether the server accepts a statement. If it does not, the transaction goes on."""
        try:
            self.execute(f"SAVEPOINT scalclust_try; {sql}; RELEASE scalclust_try")
        except SourceError as error:
            if not errors.is_about_statement(error.__cause__):
                raise
            self.execute("ROLLBACK TO scalclust_try; RELEASE scalclust_try")
            return False
        return True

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

    def _oid(self, named: RelationName) -> str:
        return self.dialect.literal(self.dialect.qualified(named.schema, named.name)) + "::regclass"

    def table_columns(self, named: RelationName) -> list[Column]:
        # Only what the user may read, unless that is nothing: then the SELECT says so.
        rows = self.execute(
            "SELECT attname, atttypid, atttypmod, col_description(attrelid, attnum) "
            f"FROM pg_attribute WHERE attrelid = {self._oid(named)} AND attnum > 0 "
            "AND NOT attisdropped AND (has_column_privilege(attrelid, attnum, 'SELECT') "
            "OR NOT has_any_column_privilege(attrelid, 'SELECT')) ORDER BY attnum"
        )
        return self._columns([_Attribute(*row) for row in rows])

    def query_columns(self, sql: str) -> list[Column]:
        with self.explained():
            cursor = self.connection.execute(f"SELECT * FROM {sql} LIMIT 0")
        described = zip(cursor.description, libpq.type_modifiers(cursor), strict=True)
        return self._columns(
            [_Attribute(each.name, each.type_code, modifier, None) for each, modifier in described]
        )

    def _columns(self, attributes: list[_Attribute]) -> list[Column]:
        base_types = self._base_types(attributes)
        columns = []
        for each in attributes:
            type_name, category = base_types[each.type_oid]
            kind = kind_of(type_name, category)
            width = width_of(kind, category, each.type_modifier)
            is_label = each.comment == LABEL_MARK
            columns.append(Column(each.name, kind, type_name, width, is_label))
        return columns

    def _base_types(self, attributes: list[_Attribute]) -> dict[int, tuple[str, str]]:
        """By oid, the name and category of each type or, for a domain, of the type beneath it."""
        oids = ",".join({str(each.type_oid) for each in attributes})
        rows = self.execute(
            "WITH RECURSIVE chain AS (SELECT oid AS start, typname, typcategory, typbasetype "
            f"FROM pg_type WHERE oid = ANY('{{{oids}}}') UNION ALL "
            "SELECT start, t.typname, t.typcategory, t.typbasetype "
            "FROM chain JOIN pg_type t ON t.oid = chain.typbasetype) "
            "SELECT start, typname, typcategory FROM chain WHERE typbasetype = 0"
        )
        return {oid: (name, category) for oid, name, category in rows}

    def primary_key(self, named: RelationName) -> tuple[str, ...]:
        rows = self.execute(
            "SELECT attname FROM pg_constraint JOIN pg_attribute "
            "ON attrelid = conrelid AND attnum = ANY(conkey) "
            f"WHERE conrelid = {self._oid(named)} AND contype = 'p' "
            "ORDER BY array_position(conkey, attnum)"
        )
        return tuple(row[0] for row in rows)

    def foreign_key_columns(self, named: RelationName) -> set[str]:
        """Those of its partitions too, as an older schema declares them on each."""
        rows = self.execute(
            f"{with_tree(self._oid(named))} "
            "SELECT DISTINCT attname FROM tree JOIN pg_constraint ON conrelid = id "
            "JOIN pg_attribute ON attrelid = id AND attnum = ANY(conkey) WHERE contype = 'f'"
        )
        return {row[0] for row in rows}

    def sequence_columns(self, named: RelationName) -> set[str]:
        """Those of its parents too, as a partition may not show their identity columns."""
        rows = self.execute(
            f"WITH RECURSIVE line AS (SELECT {self._oid(named)}::oid AS id UNION "
            "SELECT inhparent FROM pg_inherits JOIN line ON inhrelid = id) "
            "SELECT attname FROM line JOIN pg_attribute ON attrelid = id "
            "LEFT JOIN pg_attrdef ON adrelid = id AND adnum = attnum "
            "WHERE attidentity <> '' OR strpos(pg_get_expr(adbin, adrelid), 'nextval(') > 0"
        )
        return {row[0] for row in rows}

    def view_definition(self, named: RelationName) -> str:
        ((definition,),) = self.execute(f"SELECT pg_get_viewdef({self._oid(named)})")
        return definition or ""

    @contextmanager
    def unless_refused(self) -> Iterator[None]:
        self.execute("SAVEPOINT scalclust_optional")
        try:
            yield
        except SourceError as error:
            if not errors.is_about_statement(error.__cause__):
                raise
            self.execute("ROLLBACK TO scalclust_optional")
        self.execute("RELEASE scalclust_optional")

    def label_names(self) -> set[str]:
        rows = self.execute(
            "SELECT attname FROM pg_description JOIN pg_attribute "
            f"ON attrelid = objoid AND attnum = objsubid WHERE description = '{LABEL_MARK}'"
        )
        return {row[0] for row in rows}

    def estimate_rows(self, relation: Relation, where: str) -> int:
        ((plans,),) = self.execute(f"EXPLAIN (FORMAT JSON) SELECT 1 FROM {relation.sql}{where}")
        return int(plans[0]["Plan"]["Plan Rows"])

    def extent(self, relation: Relation, up_to: int | None = None) -> Extent | None:
        """Pages. One range of a partitioned table takes the same pages of every partition."""
        if not relation.named or not relation.is_table:
            return None
        rows = self.estimate_rows(relation, "")  # first, as it locks the table against rewriting
        partitions = self._partitions(relation.named)
        if self.connection.info.server_version < _TID_RANGE_SCANS:
            return None
        if not all(each.has_usable_pages for each in partitions):
            return None
        # An extension may keep rows elsewhere, as TimescaleDB does for a compressed chunk.
        first_page = f"ctid >= {self.address_literal(0)} AND ctid < {self.address_literal(1)}"
        if not self._try(f"SELECT count(*) FROM {relation.sql} WHERE {first_page}"):
            return None
        pages = max((each.pages for each in partitions), default=0)
        files = [each.file for each in partitions]
        rows_written = sum(each.rows_written for each in partitions)
        return Extent(0, max(pages - 1, 0), rows, [files], [rows_written])

    def _partitions(self, table: RelationName) -> list[_Partition]:
        oid = self._oid(table)
        rows = self.execute(
            f"{with_tree(oid)} "
            "SELECT pg_relation_size(id) / current_setting('block_size')::int, relfilenode, "
            "pg_stat_get_tuples_inserted(id) + pg_stat_get_tuples_updated(id) "
            "+ pg_stat_get_tuples_deleted(id), coalesce(amname, '') = 'heap' "
            f"AND has_table_privilege({oid}, 'SELECT') FROM tree JOIN pg_class c ON c.oid = id "
            "LEFT JOIN pg_am am ON am.oid = relam WHERE relkind <> 'p' ORDER BY id"
        )
        return [_Partition(*row) for row in rows]

    def address(self, relation: Relation) -> str:
        return "ctid"

    def address_literal(self, address: int) -> str:
        return f"'({address},0)'::tid"

    def sampled(self, relation: Relation, sample: Sample) -> tuple[str, str | None]:
        if relation.is_table:
            method = f"BERNOULLI ({sample.fraction * 100!r}) REPEATABLE ({sample.seed})"
            return f"{relation.sql} TABLESAMPLE {method}", None
        # TABLESAMPLE does not work on a view or query.
        self.execute(f"SELECT setseed({sample.seed % _SEEDS / _SEEDS!r})")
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
            self.connection.cancel_safe(timeout=CANCEL_SECONDS)

    def sever(self) -> None:
        with suppress(psycopg.Error):
            shut_down(self.connection.fileno())

    def refusal(self, error: BaseException) -> Refusal:
        return errors.refusal_of(error)

    def explain(self, error: BaseException, message: str) -> ScalclustError:
        if self.connection.closed or errors.needs_new_connection(error, message):
            return self.lost(message)
        state = errors.state_of(error)
        if state == errors.LOCK_NOT_AVAILABLE:
            return self.locked(message)
        if state == errors.DEADLOCK:
            return self.deadlocked(message)
        if errors.is_statement_timeout(error):
            return self.timed_out(message, "statement_timeout")
        if state == errors.QUERY_CANCELED:
            return self.cancelled(message)
        if state in (*errors.NO_SPACE, errors.NO_MEMORY):
            return self.exhausted(message)
        if state in errors.DAMAGED:
            return self.damaged(message)
        if state == errors.INSUFFICIENT_PRIVILEGE:
            return self.forbidden(message)
        return super().explain(error, message)


def _without_encoding(dsn: Any) -> Any:
    """We read UTF-8 anyway, and SQLAlchemy cannot even connect in SQL_ASCII."""
    return _ENCODING_PARAMETER.sub("", dsn) if isinstance(dsn, str) else dsn


def limit_lock_waits(seconds: float) -> str:
    """A statement that limits each wait for a lock, until the transaction ends."""
    milliseconds = max(round(seconds * 1000), 1)  # 0 would mean no limit
    return f"SET LOCAL lock_timeout = {milliseconds}"
