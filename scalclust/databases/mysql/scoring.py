"""Scoring SQL for MySQL and MariaDB."""

import re

from scalclust.databases.mysql.dialect import MySQLDialect
from scalclust.databases.scoring import Query, Scoring, select_list
from scalclust.expressions import Stage

# Each column of a JSON_TABLE parses its array from the start, so the arrays are kept short.
_STAGE_COLUMNS = 50


class MySQLScoring(Scoring):
    dialect = MySQLDialect()

    def exact_text(self, sql: str) -> str:
        return f"CAST({sql} AS BINARY)"

    def category(self, value: str) -> str:
        # Other literals would take the bytes of the connection's character set, and under one SQL
        # mode an empty one is NULL.
        is_plain = re.fullmatch(r"[\w .-]+", value, re.ASCII)
        return f"'{value}'" if is_plain else self.dialect.bytes_literal(value.encode())

    def shown_text(self, value: str) -> str:
        # All with one character set, whatever that of the connection, so that they can be mixed.
        return f"_utf8mb4 {self.category(value)}"

    def without_leading(self, sql: str, character: str) -> str:
        return f"TRIM(LEADING '{character}' FROM {sql})"

    def without_trailing(self, sql: str, character: str) -> str:
        return f"TRIM(TRAILING '{character}' FROM {sql})"

    def select(self, query: Query) -> str:
        """MariaDB has no LATERAL, but JSON_TABLE sees the row, and doubles pass it exactly."""
        joins: list[str] = []
        for stage in query.stages:
            names = list(stage)
            for start in range(0, len(names), _STAGE_COLUMNS):
                part = {name: stage[name] for name in names[start : start + _STAGE_COLUMNS]}
                joins.append(f"\nCROSS JOIN {_json_table(part)} AS scalclust_stage{len(joins)}")
        listed = f"{query.kept},\n  {select_list(query.outputs)}"
        return f"SELECT {listed}\nFROM {query.source}{''.join(joins)}"


def _json_table(stage: Stage) -> str:
    """A table of one row, whose columns are the stage's values."""
    values = ",\n  ".join(stage.values())
    columns = ", ".join(f"{name} DOUBLE PATH '$[{i}]'" for i, name in enumerate(stage))
    return f"JSON_TABLE(JSON_ARRAY(\n  {values}\n), '$' COLUMNS ({columns}))"
