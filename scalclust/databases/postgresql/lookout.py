"""Other writers in PostgreSQL: their locks, and rows that are newer than our start.

The table's statistics are no evidence, since they are counted up to some seconds late.
"""

import math

from scalclust.databases.lookout import Lookout
from scalclust.databases.postgresql.cutting import PostgreSQLCutter
from scalclust.databases.postgresql.locks import MAY_SEE_LOCKS

_LEAST_SECONDS = 0.25  # to watch for, if the labelling pass was shorter
_PAGES_AT_EACH_END = 1000
_NEXT_TRANSACTION = "txid_snapshot_xmax(txid_current_snapshot())"


class PostgreSQLLookout(Lookout):
    def sees_writers_at_first(self) -> bool:
        self._oid = f"{self.writer.dialect.literal(self.writer.sql(self.table))}::regclass"
        ((self._first_transaction, self._may_see_rows),) = self.writer.ask(
            f"SELECT {_NEXT_TRANSACTION}, has_table_privilege({self._oid}, 'SELECT')"
        )
        ((self._may_see_locks,),) = self.writer.ask(MAY_SEE_LOCKS)
        return self._is_locked()

    def has_seen_writers(self) -> bool:
        return (
            self.watch(self._is_locked, _LEAST_SECONDS, self._has_company) or self._has_new_rows()
        )

    def _has_company(self) -> bool:
        self.writer.ask("SELECT pg_stat_clear_snapshot()")
        others = "datname = current_database() AND pid <> pg_backend_pid() AND usesysid IS NOT NULL"
        return bool(self._may_see_locks and self.writer.count(f"pg_stat_activity WHERE {others}"))

    def _is_locked(self) -> bool:
        locks = (
            "pg_locks JOIN pg_database d ON d.oid = database WHERE datname = current_database() "
            "AND mode = 'RowExclusiveLock' AND pid IS DISTINCT FROM pg_backend_pid() AND relation "
            f"IN (SELECT relid FROM pg_partition_tree({self._oid}) UNION SELECT {self._oid})"
        )
        return bool(self._may_see_locks and self.writer.count(locks))

    def _has_new_rows(self) -> bool:
        """Of a large table only the two ends are read."""
        ((ours, latest),) = self.writer.ask(f"SELECT txid_current(), {_NEXT_TRANSACTION}")
        if latest == self._first_transaction or not self._may_see_rows:
            return False
        # The age of a row is counted back from our own transaction.
        is_new = f"age(xmin) BETWEEN {ours - latest} AND {ours - self._first_transaction}"
        table, cutter = self.writer.sql(self.table), PostgreSQLCutter(self.writer)
        pages, tables = cutter.size(table)
        taken = math.ceil(_PAGES_AT_EACH_END * min(cutter.limit or 1, 1) / tables)
        address = self.writer.database.address_literal
        ends = [f"ctid < {address(taken)}", f"ctid >= {address(max(pages - taken, taken))}"]
        return any(self.writer.count(f"{table} WHERE {end} AND {is_new}") for end in ends)
