"""Other writers in MySQL and MariaDB: an open transaction, or a later time of the last update."""

from contextlib import suppress

from scalclust.databases.lookout import Lookout
from scalclust.databases.write_session import BlockedWrite
from scalclust.errors import WriteError

# The time of the last update has whole seconds, so it takes this long to see it move.
_LEAST_SECONDS = 1.2
_RECENT_SECONDS = 2  # a table that has been quiet for longer is not watched


class MySQLLookout(Lookout):
    def sees_writers_at_first(self) -> bool:
        with suppress(WriteError):  # MySQL has this, and would answer from a cache
            self.writer.ask("SET information_schema_stats_expiry = 0")
        self._updated, self._is_recent = self._last_update()
        try:
            self.writer.ask(f"LOCK TABLES {self.writer.sql(self.table)} READ NOWAIT")
        except WriteError as error:  # also for want of the right, or of NOWAIT
            return isinstance(error, BlockedWrite)
        self.writer.ask("UNLOCK TABLES")
        return False

    def has_seen_writers(self) -> bool:
        seconds = _LEAST_SECONDS if self._is_recent else 0
        return self.watch(self._was_updated, seconds, self._has_company)

    def _was_updated(self) -> bool:
        return self._last_update()[0] not in (None, self._updated)

    def _last_update(self) -> tuple[object, object]:
        schema, name = map(self.writer.dialect.literal, (self.table.schema, self.table.name))
        rows = self.writer.ask(
            f"SELECT update_time, update_time >= NOW() - INTERVAL {_RECENT_SECONDS} SECOND "
            f"FROM information_schema.tables WHERE table_schema = {schema} AND table_name = {name}"
        )
        return (rows[0][0], rows[0][1]) if rows else (None, False)

    def _has_company(self) -> bool:
        """Sessions that the account may not see count as company."""
        ((_, connected),) = self.writer.ask("SHOW STATUS LIKE 'Threads_connected'")
        schema = self.writer.dialect.literal(self.table.schema)
        ((seen, here),) = self.writer.ask(
            f"SELECT count(*), sum(db <=> {schema} AND id <> CONNECTION_ID()) "
            "FROM information_schema.processlist"
        )
        return bool(here) or seen < int(connected)
