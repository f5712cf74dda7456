"""Short transactions in PostgreSQL.

A table with no primary key is read from one snapshot. While that lasts, the address that it saw for
a row leads to the row's latest version, however often others have updated it.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from scalclust.databases.label_shape import Carried
from scalclust.databases.patcher import GIVEN, Holding, Patch, Patcher
from scalclust.databases.postgresql.indexing import build_concurrently
from scalclust.databases.postgresql.reading import limit_lock_waits
from scalclust.databases.view import View
from scalclust.errors import WriteError
from scalclust.table import Column, Kind

# All in seconds, and well below the one after which the server looks for a deadlock.
_INSTANT = 0.005  # for a lock that a trigger or a constraint needs; 0 would mean no limit
_ROW_WAIT = 0.1
# Whoever comes during the wait for a table's lock queues behind it. But with no wait at all, the
# lock on a busy table would never be had. Each try waits one step longer than the last.
_TABLE_WAIT_STEP = 0.03
_MOST_TABLE_WAIT = 0.24
_PAUSE_A_WAIT = 4
# Or the planner may read the whole table for each batch.
_COSTLY_PLANS = ("enable_hashjoin", "enable_mergejoin", "jit")
_ADDRESS = [Column("tableoid", Kind.OTHER, "oid"), Column("ctid", Kind.OTHER, "tid")]


class PostgreSQLPatcher(Patcher):
    _reader_pid = 0
    _last_wait = _INSTANT

    def choose_key(self) -> list[Column]:
        self._locking = f" FOR NO KEY UPDATE OF {self.own}"  # which lets a foreign key's check by
        self.lock_clause = f"{self._locking} SKIP LOCKED"
        self.steps_by_key = bool(self.view.primary_key) and self.writer.enforces_key(self.table)
        return self.primary_key() if self.steps_by_key else _ADDRESS

    def locators(self) -> list[Carried]:
        return [each._replace(sql=f"CAST({each.sql} AS text)") for each in super().locators()]

    def values(self, carried: Any) -> list[Any]:
        return list(carried.cast("string").to_pylist())

    @cached_property
    def _types(self) -> list[str]:
        values = [self.writer.carry(column.name, column) for column in self.key]
        return [each.declared for each in self.writer.types_of(self.view.relation.sql, values)]

    def typed(self, literals: list[str]) -> list[str]:
        pairs = zip(literals, self._types, strict=True)
        return [f"CAST({literal} AS {type_})" for literal, type_ in pairs]

    def given(self, patches: Sequence[Patch]) -> str:
        if self.steps_by_key:
            return super().given(patches)
        latest = "currtid2(column3::regclass::text, column4) AS column4"
        return f"(SELECT column1, column2, column3, {latest} FROM {super().given(patches)}) {GIVEN}"

    def note_reader(self, reader: View) -> None:
        if not self.steps_by_key:
            ((self._reader_pid,),) = reader.database.execute("SELECT pg_backend_pid()")

    def check_locators(self) -> None:
        if not self._reader_pid:
            return
        has_snapshot = f"pid = {self._reader_pid} AND backend_xmin IS NOT NULL"
        if not self.writer.count(f"pg_stat_activity WHERE {has_snapshot}"):
            raise WriteError(
                f"The session that read {self.table.name} has ended, and with no primary key its "
                "rows cannot be found without it. Check idle_in_transaction_session_timeout."
            )

    # Transactions

    @contextmanager
    def _waiting(self, seconds: float) -> Iterator[None]:
        self._last_wait = seconds
        with self.writer.transaction():
            self.writer.run(limit_lock_waits(seconds))
            yield

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._waiting(_INSTANT):
            for name in _COSTLY_PLANS:
                self.writer.run(f"SET LOCAL {name} = off")
            yield

    @contextmanager
    def altering(self, tries: int) -> Iterator[None]:
        with self._waiting(min(_TABLE_WAIT_STEP * (tries + 1), _MOST_TABLE_WAIT)):
            yield

    def pause(self, tries: int) -> float:
        return max(super().pause(tries), self._last_wait * _PAUSE_A_WAIT)

    def build_index(self, tries: int, patience: float) -> None:
        if build_concurrently(self.writer, self.view.source, self.table, self.column, patience):
            return
        super().build_index(tries, patience)  # which only joins those of the partitions

    # Statements

    def wait_for(self, patch: Patch) -> None:
        self.writer.run(limit_lock_waits(_ROW_WAIT))
        self.find([patch], Holding.OLD_VALUE, self._locking)
        self.writer.run(limit_lock_waits(_INSTANT))

    def count_forbidden(self, patches: Sequence[Patch]) -> int:
        """A policy for UPDATE hides a row from a SELECT that locks it."""
        table = self.writer.dialect.literal(self.writer.sql(self.table))
        if self.writer.ask(f"SELECT row_security_active({table})") != [(True,)]:
            return 0
        due = self.find(patches, Holding.OLD_VALUE)
        # Twice, since the first may only lock a row that was updated at that moment.
        self.find(due, Holding.OLD_VALUE, f"{self._locking} NOWAIT")
        allowed = set(self.find(due, Holding.OLD_VALUE, f"{self._locking} NOWAIT"))
        return len(self.find([each for each in due if each not in allowed], Holding.OLD_VALUE))

    def update(self, patches: Sequence[Patch]) -> int:
        with self.writer.changing(self.table):
            return super().update(patches)
