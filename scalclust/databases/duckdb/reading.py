"""DuckDB, through its own client and Arrow batches."""

import json
import time
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from typing import Any

import duckdb
import pyarrow as pa

from scalclust.arrow import batch_from_arrow
from scalclust.databases.database import LABEL_MARK, Database, ReadAgain
from scalclust.databases.duckdb.dialect import DuckDBDialect
from scalclust.databases.engines import engine_for
from scalclust.databases.relation import Extent, Relation, RelationName, Sample
from scalclust.databases.urls import plain_path, require_file
from scalclust.errors import ScalclustError, SourceError
from scalclust.table import Batch, Column, Field, Kind, batch_rows, number_width

_WIDTHS = ["tinyint", "smallint", "integer", "bigint", "hugeint"]
_KINDS = {
    **{sign + width: Kind.INTEGER for sign in ("", "u") for width in _WIDTHS},
    **dict.fromkeys(["float", "double", "decimal", "bignum"], Kind.FLOAT),
    **dict.fromkeys(["varchar", "enum"], Kind.TEXT),
    "boolean": Kind.BOOLEAN,
    "date": Kind.DATE,
}
# Left alone, DuckDB caches the table in up to 80% of RAM. A query that needs more gets more.
_MEMORY_MB = 64
_MOST_MEMORY_MB = 1 << 14
# Each column of an Arrow batch costs some Python, which must be spread over enough rows.
_VECTOR_ROWS = 4096


class DuckDB(Database):
    dialect = DuckDBDialect()
    driver_errors = (duckdb.Error, pa.ArrowException, OSError)
    is_remote = False
    range_bytes = 128 << 20
    range_rows = 122_880  # a row group, of which a part costs nearly as much as the whole
    # Settings belong to the whole instance, so those of one that the caller opened are left alone.
    owns_instance = False
    memory_factor = 1

    def open(self) -> Any:
        require_file(self.dsn)
        if isinstance(self.dsn, str) and (path := plain_path(self.dsn)):
            connection = self._open_when_free(path)
        else:
            with closing(engine_for(self.dsn).raw_connection()) as pooled:
                connection = pooled.driver_connection.duplicate()
        return connection.execute("SET enable_progress_bar = false")

    def _open_when_free(self, path: str) -> Any:
        deadline = time.monotonic() + self.lock_timeout
        while True:
            try:
                return self._open_file(path)
            except duckdb.IOException as error:
                if "lock" not in str(error).split('"')[0] or time.monotonic() > deadline:
                    raise
            time.sleep(0.1)

    def _open_file(self, path: str) -> Any:
        settings: dict[str, Any] = {"autoinstall_known_extensions": False}
        try:
            connection = duckdb.connect(path, read_only=not self.write, config=settings)
        except duckdb.ConnectionException:
            # This process has the file open already, and must open it the same way again.
            ways: list[dict[str, Any]] = [{}, {"config": settings}]
            for way in ways if self.write else [*ways, {"read_only": True}]:
                with suppress(duckdb.ConnectionException):
                    return duckdb.connect(path, **way)
            raise
        self.owns_instance = True
        return connection

    def execute(self, sql: str) -> list[tuple[Any, ...]]:
        # A DuckDB cursor is another connection, outside this one's transaction.
        with self.explained():
            return list(self.connection.execute(sql).fetchall())

    def begin_reading(self, snapshot: str | None = None) -> None:
        if not self.owns_instance:
            self.execute("BEGIN TRANSACTION READ ONLY")

    def expect_plain_scan(self) -> None:
        # More threads would only queue up behind the one stream, and take cores from the kernels.
        if self.owns_instance and not self.write:
            self.execute("SET threads = 1")

    def catalog(self) -> list[RelationName]:
        rows = self.execute(
            "SELECT table_schema, table_name, table_type = 'BASE TABLE', "
            "table_schema = current_schema() FROM information_schema.tables "
            "WHERE table_catalog = current_database() ORDER BY 1, 2"
        )
        return [RelationName(*row) for row in rows]

    def _is(self, named: RelationName) -> str:
        schema, name = map(self.dialect.literal, (named.schema, named.name))
        return (
            f"database_name = current_database() AND schema_name = {schema} AND table_name = {name}"
        )

    def table_columns(self, named: RelationName) -> list[Column]:
        marked = self.label_names(self._is(named))
        return self.query_columns(self.dialect.qualified(named.schema, named.name), marked)

    def query_columns(self, sql: str, marked: set[str] | None = None) -> list[Column]:
        with self.explained():
            result = self.connection.sql(f"SELECT * FROM {sql}")
        described = zip(result.columns, result.types, strict=True)
        return [_column(name, type_, name in (marked or ())) for name, type_ in described]

    def primary_key(self, named: RelationName) -> tuple[str, ...]:
        rows = self.execute(
            "SELECT constraint_column_names FROM duckdb_constraints() "
            f"WHERE {self._is(named)} AND constraint_type = 'PRIMARY KEY'"
        )
        return tuple(rows[0][0]) if rows else ()

    def label_names(self, among: str = "true") -> set[str]:
        marked = f"SELECT column_name FROM duckdb_columns() WHERE comment = '{LABEL_MARK}'"
        return {row[0] for row in self.execute(f"{marked} AND {among}")}

    def estimate_rows(self, relation: Relation, where: str) -> int | None:
        if relation.is_table and not where:
            return int(self.execute(f"SELECT count(*) FROM {relation.sql}")[0][0])
        plan = self.execute(f"EXPLAIN (FORMAT JSON) SELECT * FROM {relation.sql}{where}")
        steps = json.loads(plan[0][1])
        while steps:
            estimate = str(steps[0].get("extra_info", {}).get("Estimated Cardinality", ""))
            if estimate.isdigit() and int(estimate):
                return int(estimate)
            steps = steps[0].get("children")
        return None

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
        old = (
            rows
            if top == high
            else self.execute(f"SELECT count(*) FROM {relation.sql} WHERE rowid <= {top}")[0][0]
        )
        return Extent(0, high, rows, [old, self.digest_at(relation, top)], [rows])

    def sampled(self, relation: Relation, sample: Sample) -> tuple[str, str | None]:
        method = f"{sample.fraction * 100:.12f} PERCENT (bernoulli, {sample.seed % (1 << 31)})"
        alias = relation.alias(self.dialect)
        return f"(SELECT * FROM {relation.sql} USING SAMPLE {method}) AS {alias}", None

    def vector_width(self, relation: Relation, column: Column) -> int:
        sql = self.dialect.quote(column.name)
        rows = self.execute(
            f"SELECT len({sql}) FROM {relation.sql} WHERE {sql} IS NOT NULL LIMIT 1"
        )
        return int(rows[0][0]) if rows else 0

    def stream(self, sql: str, fields: Sequence[Field]) -> Generator[Batch, None, None]:
        rows, delivered = batch_rows(fields), False
        megabytes = self.memory_factor * (_MEMORY_MB + len(fields) + number_width(fields) // 8)
        is_limited = self.owns_instance and not self.write
        if is_limited:
            self.execute(f"SET memory_limit = '{megabytes}MB'")
        try:
            with self.connection.sql(sql).to_arrow_reader(max(rows, _VECTOR_ROWS)) as reader:
                for record_batch in reader:
                    batch, delivered = batch_from_arrow(record_batch.columns, fields), True
                    for start in range(0, len(batch), rows):
                        yield batch.cut(start, start + rows)
            return
        except self.driver_errors as error:
            explained = self.explain(error, self.message(error))
            if not (is_limited and megabytes < _MOST_MEMORY_MB and "Out of Memory" in str(error)):
                raise explained from error
            self.memory_factor *= 4
            if delivered:
                raise ReadAgain(str(explained)) from error
        yield from self.stream(sql, fields)

    def cancel(self) -> None:
        with suppress(duckdb.Error):
            self.connection.interrupt()

    def explain_opening(self, error: BaseException, message: str) -> ScalclustError:
        if "Could not set lock" in message:
            return self.locked("another process has the DuckDB file open")
        return SourceError(f"Cannot open the DuckDB file: {message}. Check --dsn.")


def _kind(type_: Any) -> Kind:
    return Kind.TIMESTAMP if type_.id.startswith("timestamp") else _KINDS.get(type_.id, Kind.OTHER)


def _column(name: str, type_: Any, is_label: bool) -> Column:
    if type_.id in ("array", "list"):
        children = dict(type_.children)
        if _kind(children["child"]) in (Kind.INTEGER, Kind.FLOAT):
            return Column(name, Kind.VECTOR, str(type_), children.get("size", 0))
    return Column(name, _kind(type_), str(type_), is_label=is_label)
