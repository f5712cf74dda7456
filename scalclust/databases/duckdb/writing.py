"""Writing to DuckDB.

Left alone, DuckDB caches the source and the labels in up to 80% of RAM. So a write runs under a
small memory limit, and one that fails for want of memory is tried again under a larger one.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pyarrow as pa

from scalclust.arrow import array_from_numpy
from scalclust.databases.database import Database
from scalclust.databases.duckdb import errors
from scalclust.databases.duckdb.inspection import DuckDBInspector
from scalclust.databases.duckdb.lookout import DuckDBLookout
from scalclust.databases.duckdb.patching import DuckDBPatcher
from scalclust.databases.duckdb.reading import DuckDB
from scalclust.databases.embedded_writer import EmbeddedWriter
from scalclust.databases.label_shape import Carried, LabelledBatch, LabelShape
from scalclust.databases.relation import Relation, RelationName
from scalclust.databases.type_widths import SqlType
from scalclust.databases.write_failures import no_space, read_only
from scalclust.databases.write_session import BlockedWrite
from scalclust.databases.writer import CHECKSUM, STAGING
from scalclust.errors import ScalclustError, WriteError
from scalclust.table import Column, Kind

_MEMORY_MB = 96  # at first, and one more for each column of the source
_MOST_MEMORY_MB = 1 << 15
_MEMORY_GROWTH = 4
# Of one INSERT: each costs a millisecond or two, whatever its size.
_INSERT_BYTES = 1 << 21
# Values pass through Arrow. These types have an exact twin there,
_SAME_IN_ARROW = {"SMALLINT", "INTEGER", "BIGINT", "DOUBLE", "BOOLEAN", "VARCHAR", "DATE"}
# and these would lose digits, an offset or their meaning, so they go as text, also inside a list.
_LOST_IN_ARROW = re.compile(r"\b(UHUGEINT|TIME WITH TIME ZONE|BIT|INTERVAL)\b")


class DuckDBWriter(EmbeddedWriter):
    """Label tables get no primary key, since its index would have to fit in memory."""

    staging = f"temp.{STAGING}"
    indexes_in_transaction = False
    inspector_class = DuckDBInspector
    inspector: DuckDBInspector
    patcher_class = DuckDBPatcher
    lookout_class = DuckDBLookout

    def __init__(self, database: Database, dry_run: bool) -> None:
        super().__init__(database, dry_run)
        # Settings belong to the instance, so one that the caller opened is left alone.
        self._limits_memory = isinstance(database, DuckDB) and database.owns_instance
        self._megabytes = _MEMORY_MB

    # A DuckDB cursor is another connection, outside this one's transaction, so none is used.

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

    def create_index(self, table: RelationName, column: str) -> None:
        """To update an indexed column DuckDB deletes the row, which a foreign key forbids."""
        if keys := self.inspector.foreign_keys_to(table):
            raise WriteError(
                f"A foreign key of {keys[0].child.name} points at {table.name}, so with an index "
                "DuckDB could not update the labels again."
            )
        super().create_index(table, column)

    def drop_index_to_alter(self, table: RelationName, column: str) -> bool:
        name = self.index_name(table, column)
        if not self.inspector.has_index(table, name):
            return False
        self.run(f"DROP INDEX {self.sql(replace(table, name=name))}")
        return True

    def has_company(self) -> bool:
        """Whether this process has another connection to the database."""
        ((connections,),) = self.ask("FROM duckdb_connection_count()")
        return bool(connections > 1)

    def meets_open_update(self) -> bool:
        """Whether another connection has an update that has not ended. Only a checkpoint tells."""
        if not self.has_company():
            return False
        try:
            self.ask("CHECKPOINT")
        except WriteError as error:
            return errors.is_checkpoint_blocked(error.__cause__)
        return False

    def make_room(self, error: ScalclustError) -> bool:
        if not (self._limits_memory and errors.is_out_of_memory(error.__cause__)):
            return False
        self._megabytes *= _MEMORY_GROWTH
        return self._megabytes < _MOST_MEMORY_MB

    def failure_class(self, error: BaseException) -> type[WriteError]:
        return BlockedWrite if errors.is_write_conflict(error) else super().failure_class(error)

    def explain(self, error: BaseException, message: str) -> str | None:
        if errors.is_out_of_space(error):
            return no_space(message)
        if errors.is_write_conflict(error):
            return f"Another connection is changing the table ({message}). Try again later."
        if errors.is_dependency(error):
            return (
                "DuckDB cannot change the columns of a table that has an index, or a foreign key "
                f"that points at it ({message}). Drop that first, or name another table."
            )
        if errors.is_read_only(error):
            return read_only(message)
        return None

    def types_of(self, rows: str, values: Sequence[Carried]) -> list[SqlType]:
        described = self.ask(
            f"DESCRIBE SELECT {', '.join(each.sql for each in values)} FROM {rows}"
        )
        return [SqlType(declared) for _, declared, *_ in described]

    def carry(self, name: str, column: Column) -> Carried:
        carried = super().carry(name, column)
        if _LOST_IN_ARROW.search(column.type_name):
            return carried._replace(read_as=f"CAST({carried.sql} AS VARCHAR)")
        return carried

    def checksum(self, values: Sequence[Carried], source: Relation) -> Carried | None:
        if all(each.column.type_name in _SAME_IN_ARROW for each in values):
            return None
        sql = f"hash({', '.join(each.sql for each in values)})"
        return Carried(CHECKSUM, sql, Column(CHECKSUM, Kind.INTEGER), is_computed=True)

    def addresses(self, relation: Relation, features: Sequence[Column]) -> list[Carried]:
        name = self.row_id(relation)
        return [Carried(name, name, Column(name, Kind.INTEGER))]

    def load(self, table: str, shape: LabelShape, batches: Iterable[LabelledBatch]) -> None:
        # The rows have no name in SQL, so this only stands for what the client sends.
        self.statements.append(f"INSERT INTO {table} SELECT * FROM scalclust_rows")
        with self.explained():
            for rows in _gathered(batches, shape.staged.names):
                # Not through `register`, whose view keeps its rows until the transaction ends.
                self.database.connection.from_arrow(rows).insert_into(table)


def _gathered(batches: Iterable[LabelledBatch], names: list[str]) -> Iterator[pa.Table]:
    """The batches in Arrow tables, each large enough to be worth an INSERT."""
    group = []
    size = 0
    for batch in batches:
        labels = [array_from_numpy(values, valid) for values, valid in batch.labels()]
        records = pa.RecordBatch.from_arrays([*batch.carried, *labels], names)
        group.append(records)
        size += records.nbytes
        if size >= _INSERT_BYTES:
            yield pa.Table.from_batches(group)
            group = []
            size = 0
    if group:
        yield pa.Table.from_batches(group)
