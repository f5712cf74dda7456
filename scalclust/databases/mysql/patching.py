"""Short transactions in MySQL and MariaDB.

InnoDB locks whatever a statement passes over, so rows are only ever sought through a unique index,
and never by a join. A change of the table's definition does not wait for its lock at all: a
transaction that had read the table, and then wrote to it, would be ended as a deadlock.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

from scalclust.databases.label_shape import Carried
from scalclust.databases.patcher import Holding, Patch, Patcher
from scalclust.errors import OptionError, WriteError
from scalclust.table import Column

if TYPE_CHECKING:
    from scalclust.databases.mysql.writing import MySQLWriter

# With many more the optimiser gives up on finding each by the index.
_KEYS_A_STATEMENT = 500
_FIRST_TO_SKIP_LOCKS = {True: (10, 6), False: (8, 0)}  # by whether it is MariaDB
_SETTINGS = ("lock_wait_timeout", "innodb_lock_wait_timeout", "time_zone")
_WITHOUT_WAITING = "SET STATEMENT innodb_lock_wait_timeout = 0 FOR"  # as a trigger might
_PAUSE = 0.005  # seconds; a busy table is free only for moments


class MySQLPatcher(Patcher):
    lock_clause = " FOR UPDATE SKIP LOCKED"
    writer: "MySQLWriter"

    def choose_key(self) -> list[Column]:
        ((version,),) = self.writer.ask("SELECT VERSION()")
        self._is_mariadb = "mariadb" in version.lower()
        if tuple(map(int, version.split(".")[:2])) < _FIRST_TO_SKIP_LOCKS[self._is_mariadb]:
            raise OptionError("--batch-rows needs MariaDB 10.6 or MySQL 8. Leave it out.")
        self._least_wait = 0 if self._is_mariadb else 1  # in seconds
        readable = {column.name for column in self.view.columns}
        ignored = self._ignored_indexes()
        for index, names in self.writer.inspector.unique_keys(self.table).items():
            if readable.issuperset(names) and index not in ignored:
                self._index = index
                return [self.view.column(name) for name in names]
        raise OptionError(
            f"--batch-rows needs a primary key on {self.table.name}, or a unique index on NOT NULL "
            "columns, since each batch would otherwise read every row. Add one, or leave it out."
        )

    def _ignored_indexes(self) -> set[str]:
        """No statement may name one."""
        schema, name = map(self.writer.dialect.literal, (self.table.schema, self.table.name))
        is_ignored = "ignored = 'YES'" if self._is_mariadb else "is_visible = 'NO'"
        rows = self.writer.ask(
            "SELECT index_name FROM information_schema.statistics "
            f"WHERE table_schema = {schema} AND table_name = {name} AND {is_ignored}"
        )
        return {index for (index,) in rows}

    def locators(self) -> list[Carried]:
        return [Carried(each.name, self._locator(each), each) for each in self.key]

    def _locator(self, column: Column) -> str:
        """The same in every time zone, since rows are read in UTC and written in the user's."""
        name = self.writer.quote(column.name)
        if self.writer.dialect.follows_time_zone(column):
            return f"CONCAT(UNIX_TIMESTAMP({name}))"
        if column.type_name.startswith("bit"):
            return f"{name} + 0"
        return self.writer.dialect.verbatim(column, name)

    def literal(self, column: Column, value: Any) -> str:
        if self.writer.dialect.follows_time_zone(column):
            return f"FROM_UNIXTIME({value})" if float(value) else "0"
        return super().literal(column, value)

    def label_literal(self, label: int | None) -> str:
        return "?" if self.writer.dry_run else self.writer.dialect.literal(label)

    # Transactions

    @contextmanager
    def giving_way(self) -> Iterator[None]:
        writer = self.writer
        (before,) = writer.ask(f"SELECT {', '.join('@@' + name for name in _SETTINGS)}")
        writer.begin_applying()
        # With 0 for rows, MariaDB's SKIP LOCKED would fail on the first row that is held.
        writer.run(f"SET lock_wait_timeout = {self._least_wait}, innodb_lock_wait_timeout = 1")
        writer.alters_online = True
        try:
            yield
        finally:
            writer.alters_online = False
            pairs = zip(_SETTINGS, map(writer.dialect.literal, before), strict=True)
            with suppress(WriteError):
                writer.ask("SET " + ", ".join(f"{name} = {value}" for name, value in pairs))

    @cached_property
    def _logs_statements(self) -> bool:
        return self.writer.ask("SELECT @@log_bin AND @@binlog_format = 'STATEMENT'") == [(1,)]

    @contextmanager
    def transaction(self) -> Iterator[None]:
        # This level locks no gap where a row was deleted. A log of statements forbids it.
        if not self._logs_statements:
            self.writer.run("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
        with self.writer.transaction():
            yield

    @contextmanager
    def altering(self, tries: int) -> Iterator[None]:
        # InnoDB also locks the tables that point at this one, while everyone queues for this one.
        self.writer.run(f"SET innodb_lock_wait_timeout = {self._least_wait}")
        try:
            with self.transaction():
                yield
        finally:
            with suppress(WriteError):
                self.writer.run("SET innodb_lock_wait_timeout = 1")

    def pause(self, tries: int) -> float:
        return _PAUSE + self._least_wait

    # Statements

    def wait_for(self, patch: Patch) -> None:
        # Through another index it would hold that entry while it waited for the row.
        if self._index == "PRIMARY":
            self.find([patch], Holding.OLD_VALUE, " FOR UPDATE")

    def find(self, patches: Sequence[Patch], holding: Holding, clause: str = "") -> list[Patch]:
        listed = ", ".join(each.sql for each in self.locators())
        found = []
        for group in _groups(patches):
            where = self._where(group, holding)
            met = set(self.select(f"SELECT {listed} FROM {self._indexed} WHERE {where}{clause}"))
            found += [patch for patch in group if patch.locator in met]
        return found

    def update(self, patches: Sequence[Patch]) -> int:
        changed = 0
        verb = f"{_WITHOUT_WAITING} UPDATE" if self._is_mariadb else "UPDATE"
        for group in _groups(patches):
            label = self.as_held(self.label_literal(group[0].label))
            settings = ", ".join([f"{self.writer.quote(self.column)} = {label}", *self._kept])
            where = self._where(group, Holding.ANYTHING)
            changed += self.writer.run(f"{verb} {self._indexed} SET {settings} WHERE {where}")
        return changed

    @cached_property
    def _kept(self) -> list[str]:
        names = map(self.writer.quote, self.writer.kept_from_updating(self.table))
        return [f"{name} = {name}" for name in names]

    @property
    def _indexed(self) -> str:
        return f"{self.writer.sql(self.table)} FORCE INDEX ({self.writer.quote(self._index)})"

    def _where(self, group: list[Patch], holding: Holding) -> str:
        names = [self.writer.quote(column.name) for column in self.key]
        keys = [self.literals(patch) for patch in group]
        if len(names) == 1:
            among = f"{names[0]} IN ({', '.join(only for (only,) in keys)})"
        else:
            equal = (" AND ".join(map("{} = {}".format, names, key)) for key in keys)
            among = f"({' OR '.join(equal)})"
        return " AND ".join([among, *self.holds(holding, self.label_literal(group[0].label))])


def _groups(patches: Sequence[Patch]) -> Iterator[list[Patch]]:
    """The rows of each statement, which all get one label."""
    by_label = defaultdict(list)
    for patch in patches:
        by_label[patch.label].append(patch)
    for alike in by_label.values():
        for start in range(0, len(alike), _KEYS_A_STATEMENT):
            yield alike[start : start + _KEYS_A_STATEMENT]
