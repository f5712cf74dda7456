"""Writing to DuckDB."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import pyarrow as pa

from scalclust.arrow import array_from_numpy
from scalclust.databases.database import Database
from scalclust.databases.duckdb.reading import DuckDB
from scalclust.databases.embedded_writer import EmbeddedWriter
from scalclust.databases.label_shape import Carried, LabelledBatch, LabelShape
from scalclust.databases.opening import open_view
from scalclust.databases.relation import Relation, RelationName
from scalclust.databases.view import View
from scalclust.databases.writer import STAGING, no_space, read_only
from scalclust.errors import ScalclustError
from scalclust.table import Column, Kind

# Left alone, DuckDB caches the source and the labels in up to 80% of RAM.
_MEMORY_MB = 96
_MOST_MEMORY_MB = 1 << 15
# Of one INSERT: each costs a millisecond or two, whatever its size.
_INSERT_BYTES = 1 << 21


class DuckDBWriter(EmbeddedWriter):
    """Label tables get no primary key, since its index would have to fit in memory."""

    staging = f"temp.{STAGING}"
    indexes_in_transaction = False

    def __init__(self, database: Database, dry_run: bool) -> None:
        super().__init__(database, dry_run)
        # Settings belong to the instance, so one that the caller opened is left alone.
        self._limits_memory = isinstance(database, DuckDB) and database.owns_instance
        self._megabytes = _MEMORY_MB

    def _execute(self, sql: str) -> int:
        rows = self.database.connection.execute(sql).fetchall()
        return int(rows[0][0]) if rows else 0

    def ask(self, sql: str) -> list[tuple[Any, ...]]:
        with self.explained():
            return list(self.database.connection.execute(sql).fetchall())

    @contextmanager
    def transaction(self) -> Iterator[None]:
        try:
            with super().transaction():
                yield
        finally:
            if self._limits_memory:  # an index, or the checkpoint at closing, may need more
                self.ask("RESET memory_limit")

    def create_empty(self, table: str, shape: LabelShape, source: Relation, kind: str = "") -> None:
        if self._limits_memory:
            self.ask(f"SET memory_limit = '{self._megabytes + len(source.columns)}MB'")
        super().create_empty(table, shape, source, kind)

    def reading(self, view: View) -> AbstractContextManager[View]:
        return open_view(view.source)

    def make_room(self, error: ScalclustError) -> bool:
        cause = str(error.__cause__)
        wanted = "Out of Memory" in cause or "failed to pin" in cause or "not allocate" in cause
        self._megabytes *= 4
        return wanted and self._limits_memory and self._megabytes < _MOST_MEMORY_MB

    def explain(self, error: BaseException, message: str) -> str | None:
        if any(words in str(error) for words in ("No space", "File too large", "quota")):
            return no_space(message)
        if "conflict" in message.lower():
            return f"Another connection is changing the table ({message}). Try again later."
        return read_only(message) if "read-only" in message else None

    def _field(self, function: str, wanted: str, named: RelationName, name: str) -> str:
        schema, literal = self.dialect.literal(named.schema), self.dialect.literal(named.name)
        rows = self.ask(
            f"SELECT {wanted} FROM {function}() WHERE database_name = current_database() "
            f"AND schema_name = {schema} AND {name} = {literal}"
        )
        return str(rows[0][0] or "") if rows else ""

    def comment(self, table: RelationName) -> str:
        return self._field("duckdb_tables", "comment", table, "table_name")

    def definition(self, view: RelationName) -> str:
        return self._field("duckdb_views", "sql", view, "view_name")

    def has_index(self, table: RelationName, name: str) -> bool:
        index = RelationName(table.schema, name, False)
        return bool(self._field("duckdb_indexes", "index_name", index, "index_name"))

    def addresses(self, relation: Relation, features: Sequence[Column]) -> list[Carried]:
        name = self.row_id(relation)
        return [Carried(name, name, Column(name, Kind.INTEGER))]

    def load(self, table: str, shape: LabelShape, batches: Iterable[LabelledBatch]) -> None:
        sql = f"INSERT INTO {table} SELECT * FROM scalclust_rows"
        self.statements.append(sql)
        with self.explained():
            # DuckDB finds the variable by name. A registered view would be kept, with its rows,
            # until the transaction ends.
            for scalclust_rows in _gathered(batches, shape.staged.names):  # noqa: B007
                self.database.connection.execute(sql)


def _gathered(batches: Iterable[LabelledBatch], names: list[str]) -> Iterator[pa.Table]:
    group, size = [], 0
    for batch in batches:
        labels = [array_from_numpy(*pair) for pair in batch.labels()]
        group.append(pa.RecordBatch.from_arrays([*batch.carried, *labels], names))
        size += group[-1].nbytes
        if size >= _INSERT_BYTES:
            yield pa.Table.from_batches(group)
            group, size = [], 0
    if group:
        yield pa.Table.from_batches(group)
