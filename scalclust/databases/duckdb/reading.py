"""Reading from DuckDB.

DuckDB runs inside this process, and left alone it caches the table in up to 80% of RAM. So a scan
sets a small memory limit, and raises it only for a query that fails for want of memory.
"""

import json
from collections.abc import Generator, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import duckdb
import pyarrow as pa

from scalclust.arrow import batch_from_arrow
from scalclust.databases.database import LABEL_MARK, Database, ReadAgain
from scalclust.databases.duckdb import errors, exporting
from scalclust.databases.duckdb.column_types import column_of
from scalclust.databases.duckdb.connecting import open_file, open_memory
from scalclust.databases.duckdb.dialect import DuckDBDialect
from scalclust.databases.duckdb.duplicating import duplicate_from
from scalclust.databases.duckdb.over_files import is_new_memory
from scalclust.databases.engines import engine_for
from scalclust.databases.export import Export
from scalclust.databases.relation import Extent, Relation, RelationName, Sample
from scalclust.databases.urls import plain_path, require_file
from scalclust.databases.view import View
from scalclust.errors import ScalclustError, SourceError
from scalclust.table import Batch, Column, Field, batch_rows, number_width

_MEMORY_MB = 64  # at first, and for the narrowest table
_MOST_MEMORY_MB = 1 << 14
_MEMORY_GROWTH = 4
_NUMBERS_PER_MB = 8  # each field gets one more MB, and so do this many numbers
_SEEDS = 1 << 31  # a sample's seed is a 32-bit integer
# Each column of an Arrow batch costs some Python, which must be spread over enough rows.
_LEAST_ARROW_ROWS = 4096
_BATCHES_AT_ONCE = 4
# Set for our connection alone, since the caller may have changed them for the whole instance.
_OWNED_SETTINGS = {
    "TimeZone": "UTC",
    "Calendar": "gregorian",
    "default_collation": "",
    "default_order": "ASCENDING",
    "default_null_order": "NULLS_LAST",
    "preserve_insertion_order": "true",
    "ieee_floating_point_ops": "true",
    "arrow_large_buffer_size": "false",
    "arrow_lossless_conversion": "false",
    "arrow_output_list_view": "false",
    "produce_arrow_string_view": "false",
}


class DuckDB(Database):
    dialect = DuckDBDialect()
    driver_errors = (duckdb.Error, pa.ArrowException, OSError)
    is_remote = False
    skips_between_addresses = True
    range_bytes = 128 << 20
    least_range_rows = 122_880  # a row group, of which a part costs nearly as much as the whole
    # Settings belong to the whole instance, so those of one that the caller opened are left alone.
    owns_instance = False
    _memory_factor = 1  # grows each time that a query runs out

    def open(self) -> Any:
        require_file(self.dsn)
        self._until_closed = ExitStack()
        path = plain_path(self.dsn) if isinstance(self.dsn, str) else None
        if path:
            connection, self.owns_instance = open_file(
                path, write=self.write, lock_timeout=self.lock_timeout
            )
        elif is_new_memory(self.dsn):
            connection, self.owns_instance = open_memory(write=self.write), True
        else:
            connection = duplicate_from(engine_for(self.dsn), self._until_closed)
        self._own_session(connection)
        ((database, attached),) = connection.execute(
            "SELECT current_database(), list(database_name) FROM duckdb_databases()"
        ).fetchall()
        self.dialect = DuckDBDialect(database, attached)
        return connection.execute("SET enable_progress_bar = false")

    def _own_session(self, connection: Any) -> None:
        held = dict(connection.execute("SELECT name, value FROM duckdb_settings()").fetchall())
        self.users_time_zone = held.get("TimeZone", "UTC")
        for name, value in _OWNED_SETTINGS.items():
            if held.get(name, value) != value:
                connection.execute(f"SET SESSION {name} = '{value}'")

    @property
    def _may_limit(self) -> bool:
        """Whether to limit threads and memory. When writing, the writer sets its own limit."""
        return self.owns_instance and not self.write

    def execute(self, sql: str) -> list[tuple[Any, ...]]:
        # A DuckDB cursor is another connection, outside this one's transaction.
        with self.explained():
            return list(self.connection.execute(sql).fetchall())

    def begin_reading(self, snapshot: str | None = None) -> None:
        # Nothing can write to a file that we have opened read-only.
        if not self.owns_instance:
            self.execute("BEGIN TRANSACTION READ ONLY")

    def expect_plain_scan(self) -> None:
        # More threads would only queue up behind the one stream, and take cores from the kernels.
        if self._may_limit:
            self.execute("SET threads = 1")

    def catalog(self) -> list[RelationName]:
        rows = self.execute(
            "SELECT table_schema, table_name, table_type = 'BASE TABLE', "
            "table_schema = current_schema() FROM information_schema.tables "
            "WHERE table_catalog = current_database() ORDER BY 1, 2"
        )
        return [RelationName(*row) for row in rows]

    def _describes(self, named: RelationName) -> str:
        """The condition that a row of duckdb_columns() or the like is about this table."""
        schema, name = map(self.dialect.literal, (named.schema, named.name))
        return (
            f"database_name = current_database() AND schema_name = {schema} AND table_name = {name}"
        )

    def table_columns(self, named: RelationName) -> list[Column]:
        marked = self.label_names(self._describes(named))
        return self.query_columns(self.dialect.qualified(named.schema, named.name), marked)

    def query_columns(self, sql: str, marked: set[str] | None = None) -> list[Column]:
        with self.explained():
            result = self.connection.sql(f"SELECT * FROM {sql}")
        described = zip(result.columns, result.types, strict=True)
        labels = marked or set()
        return [column_of(name, type_, is_label=name in labels) for name, type_ in described]

    def primary_key(self, named: RelationName) -> tuple[str, ...]:
        rows = self.execute(
            "SELECT constraint_column_names FROM duckdb_constraints() "
            f"WHERE {self._describes(named)} AND constraint_type = 'PRIMARY KEY'"
        )
        return tuple(rows[0][0]) if rows else ()

    def foreign_key_columns(self, named: RelationName) -> set[str]:
        rows = self.execute(
            "SELECT unnest(constraint_column_names) FROM duckdb_constraints() "
            f"WHERE {self._describes(named)} AND constraint_type = 'FOREIGN KEY'"
        )
        return {row[0] for row in rows}

    def sequence_columns(self, named: RelationName) -> set[str]:
        rows = self.execute(
            "SELECT column_name FROM duckdb_columns() "
            f"WHERE {self._describes(named)} AND contains(lower(column_default), 'nextval(')"
        )
        return {row[0] for row in rows}

    def view_definition(self, named: RelationName) -> str:
        if named.is_table:
            return ""
        views = "(SELECT *, view_name AS table_name FROM duckdb_views())"
        rows = self.execute(f"SELECT sql FROM {views} WHERE {self._describes(named)}")
        return str(rows[0][0]) if rows else ""

    def label_names(self, among: str = "true") -> set[str]:
        marked = f"SELECT column_name FROM duckdb_columns() WHERE comment = '{LABEL_MARK}'"
        return {row[0] for row in self.execute(f"{marked} AND {among}")}

    def estimate_rows(self, relation: Relation, where: str) -> int | None:
        if relation.is_table and not where:
            return self._count(relation.sql)
        explained = self.execute(f"EXPLAIN (FORMAT JSON) SELECT * FROM {relation.sql}{where}")
        _, plan = explained[0]
        return _topmost_estimate(json.loads(plan))

    def _count(self, rows: str) -> int:
        ((count,),) = self.execute(f"SELECT count(*) FROM {rows}")
        return int(count)

    def extent(self, relation: Relation, up_to: int | None = None) -> Extent | None:
        if not relation.named or not relation.is_table:
            return None
        if any(column.name.lower() == "rowid" for column in relation.columns):
            return None
        ((rows, high),) = self.execute(
            f"SELECT count(*), coalesce(max(rowid), 0) FROM {relation.sql}"
        )
        # Row ids close up after a DELETE, which shows as fewer rows or another row at the top.
        top = high if up_to is None else up_to
        rows_up_to_top = rows
        if top != high:
            rows_up_to_top = self._count(f"{relation.sql} WHERE rowid <= {top}")
        return Extent(0, high, rows, [rows_up_to_top, self.digest_at(relation, top)], [rows])

    def sampled(self, relation: Relation, sample: Sample) -> tuple[str, str | None]:
        method = f"{sample.fraction * 100:.12f} PERCENT (bernoulli, {sample.seed % _SEEDS})"
        alias = relation.alias(self.dialect)
        return f"(SELECT * FROM {relation.sql} USING SAMPLE {method}) AS {alias}", None

    def vector_width(self, relation: Relation, column: Column) -> int:
        sql = self.dialect.quote(column.name)
        rows = self.execute(
            f"SELECT len({sql}) FROM {relation.sql} WHERE {sql} IS NOT NULL LIMIT 1"
        )
        return int(rows[0][0]) if rows else 0

    def exports(self, view: View, columns: Sequence[Column]) -> list[Export]:
        return exporting.exports(view, columns)

    def stream(self, sql: str, fields: Sequence[Field]) -> Generator[Batch, None, None]:
        """A query that runs out of memory gets more, and starts again if no row has left yet."""
        rows = batch_rows(fields)
        arrow_rows = max(_BATCHES_AT_ONCE * rows, _LEAST_ARROW_ROWS)
        for_width = len(fields) + number_width(fields) // _NUMBERS_PER_MB
        megabytes = self._memory_factor * (_MEMORY_MB + for_width)
        if self._may_limit:
            self.execute(f"SET memory_limit = '{megabytes}MB'")
        has_delivered = False
        try:
            # A result of `sql` streams, where one of `execute` would be held whole.
            with self.connection.sql(sql).to_arrow_reader(arrow_rows) as reader:
                for record_batch in reader:
                    batch = batch_from_arrow(record_batch.columns, fields)
                    has_delivered = True
                    for start in range(0, len(batch), rows):
                        yield batch.cut(start, start + rows)
            return
        except self.driver_errors as error:
            explained = self.explain(error, self.message(error))
            may_grow = self._may_limit and megabytes < _MOST_MEMORY_MB
            if not (may_grow and errors.is_out_of_memory(error)):
                raise explained from error
            self._memory_factor *= _MEMORY_GROWTH
            if has_delivered:
                raise ReadAgain(str(explained)) from error
        yield from self.stream(sql, fields)

    def close(self) -> None:
        with self._until_closed:
            super().close()

    def cancel(self) -> None:
        with suppress(duckdb.Error):
            self.connection.interrupt()

    def explain_opening(self, error: BaseException, message: str) -> ScalclustError:
        if errors.is_file_locked(error):
            return self.locked("another process has the DuckDB file open")
        return SourceError(f"Cannot open the DuckDB file: {message}. Check --dsn.")

    def explain(self, error: BaseException, message: str) -> ScalclustError:
        if errors.is_interrupted(error):
            return self.cancelled(message)
        if errors.is_out_of_memory(error) or errors.is_out_of_space(error):
            return self.exhausted(message)
        return super().explain(error, message)


def _topmost_estimate(steps: list[dict[str, Any]]) -> int | None:
    """The rows expected of the first step down a plan that has an estimate."""
    while steps:
        estimate = str(steps[0].get("extra_info", {}).get("Estimated Cardinality", ""))
        if estimate.isdigit() and int(estimate):
            return int(estimate)
        steps = steps[0].get("children", [])
    return None
