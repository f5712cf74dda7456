"""Build an index while others go on writing.

CONCURRENTLY cannot run in a transaction, so SET LOCAL cannot limit its waits, and any other setting
would be left behind in a pooler. A second connection watches it instead.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from scalclust.databases.opening import connect
from scalclust.databases.relation import RelationName
from scalclust.databases.writer import Writer
from scalclust.errors import SourceError, WriteError
from scalclust.source import Source

_LOOK_SECONDS = 0.2


def build_concurrently(
    writer: Writer, source: Source, table: RelationName, column: str, patience: float
) -> bool:
    """On the table, or on each of its partitions. Says whether the table itself has it now."""
    oid = f"{writer.dialect.literal(writer.sql(table))}::regclass"
    if writer.ask(f"SELECT relkind FROM pg_class WHERE oid = {oid}") != [("p",)]:
        _build(writer, source, table, column, patience)
        return True
    if writer.index_to_create(table, column) is None:
        return True
    partitions = writer.ask(
        f"SELECT nspname, relname FROM pg_partition_tree({oid}) JOIN pg_class c ON c.oid = relid "
        "JOIN pg_namespace n ON n.oid = relnamespace WHERE relkind = 'r'"
    )
    for schema, name in partitions:
        _build(writer, source, RelationName(schema, name, is_table=True), column, patience)
    return False


def _build(
    writer: Writer, source: Source, table: RelationName, column: str, patience: float
) -> None:
    def run(sql: str) -> None:
        with _cancelled_if_stuck(writer, source, sql, patience):
            writer.run(sql)

    # A build that failed or was killed leaves an index that no query uses.
    if unfinished := unfinished_index(writer, table, column):
        run(f"DROP INDEX CONCURRENTLY {unfinished}")
    if name := writer.index_to_create(table, column):
        run(f"CREATE INDEX CONCURRENTLY {name} ON {writer.sql(table)} ({writer.quote(column)})")


def unfinished_index(writer: Writer, table: RelationName, column: str) -> str | None:
    """The name in SQL of our index on the column, if it is there but invalid."""
    literal = writer.dialect.literal
    index = writer.dialect.qualified(table.schema, writer.index_name(table, column))
    is_ours = (
        f"indexrelid = to_regclass({literal(index)}) "
        f"AND indrelid = to_regclass({literal(writer.sql(table))})"
    )
    return index if writer.count(f"pg_index WHERE {is_ours} AND NOT indisvalid") else None


@contextmanager
def _cancelled_if_stuck(
    writer: Writer, source: Source, sql: str, patience: float
) -> Iterator[None]:
    ended, gave_up = threading.Event(), threading.Event()
    waiting = (
        "SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' "
        f"AND datname = current_database() AND query = {writer.dialect.literal(sql)}"
    )

    def watch() -> None:
        moving_at = time.monotonic()
        with suppress(SourceError), connect(source) as watcher:
            while not ended.wait(_LOOK_SECONDS):
                if not watcher.execute(waiting):
                    moving_at = time.monotonic()
                elif time.monotonic() - moving_at > patience:
                    gave_up.set()
                    writer.database.cancel()

    thread = threading.Thread(target=watch, name="scalclust-index", daemon=True)
    thread.start()
    try:
        yield
    except WriteError as error:
        if gave_up.is_set():
            raise WriteError(
                f"It waited {patience:g} s for an older transaction to end. Run it again later."
            ) from error
        raise
    finally:
        ended.set()
        thread.join(_LOOK_SECONDS)
