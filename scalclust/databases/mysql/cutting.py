"""Cutting statements in MySQL and MariaDB, where a table is cut by its primary key."""

import re

from scalclust.databases.cutter import Cutter
from scalclust.databases.lines import Line, key_line
from scalclust.databases.mysql.column_types import kind_of
from scalclust.table import Column


class MySQLCutter(Cutter):
    """It asks with SHOW, since information_schema leaves out temporary tables."""

    def line(self, table: str, alias: str) -> Line:
        writer = self.writer
        types = {name: _text(type_) for name, type_, *_ in writer.ask(f"SHOW COLUMNS FROM {table}")}
        key = [_column(name, types[name]) for name in self._by_name(table).get("PRIMARY", [])]
        rows = f"{table} AS {alias}" if alias else table
        return key_line(writer.ask, writer.dialect, rows, key, alias=alias)

    def indexes(self, table: str) -> list[list[str]]:
        return list(self._by_name(table).values())

    def _by_name(self, table: str) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for _, _, index, _, column, *_ in self.writer.ask(f"SHOW INDEX FROM {table}"):
            found.setdefault(index, []).append(column)
        return found


def _text(declared: str | bytes) -> str:
    return declared.decode() if isinstance(declared, bytes) else declared


def _column(name: str, declared: str) -> Column:
    family = re.split(r"[( ]", declared, maxsplit=1)[0]
    return Column(name, kind_of(family, declared), declared)
