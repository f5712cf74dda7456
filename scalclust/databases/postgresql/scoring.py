"""Scoring SQL for PostgreSQL."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from scalclust.databases.postgresql.dialect import PostgreSQLDialect
from scalclust.databases.scoring import Query, ScoringWithArrays, select_list
from scalclust.expressions import COSTS, Stage
from scalclust.table import Column

_MOST_COLUMNS = 200  # of a stage; a row in a plan holds 1,664 in all
_DAY = r"\d{4,}-\d\d-\d\d"
_TIME = r"\d+:\d\d:\d\d(\.\d+)?"
_FLOAT = r"-?\d+(\.\d+)?(e[-+]\d+)?|NaN|-?Infinity"
_SCALAR_TEXTS = {
    "date": rf"{_DAY}( BC)?|-?infinity",
    "timestamp": rf"{_DAY} {_TIME}( BC)?|-?infinity",
    "timestamptz": rf"{_DAY} {_TIME}\+00( BC)?|-?infinity",
    "interval": rf"([-+]?\d+ (year|mon|day)s? ?)+([-+]?{_TIME})?|-?{_TIME}",
    "float4": _FLOAT,
    "float8": _FLOAT,
    "money": r".*\d.*",
    "bytea": r"\\x[0-9a-f]*",
}
# The types whose text follows a session's settings, each with the form that it has under ours.
_SHIFTING_TEXTS = {
    **_SCALAR_TEXTS,
    **{f"_{name}": r"\{.*\}" for name in _SCALAR_TEXTS},  # arrays of them
    **dict.fromkeys(["daterange", "tsrange", "tstzrange"], r"[\[(].*,.*[\])]|empty"),
}


class PostgreSQLScoring(ScoringWithArrays):
    dialect = PostgreSQLDialect()

    def array_of(self, column: Column, sql: str) -> str:
        doubles = self.dialect.number(column, sql)
        if not column.type_name:
            # It may be an array or a pgvector. The way through real[] would round these arrays.
            exact = "'float8[]', 'numeric[]', 'int8[]', 'int4[]'"
            doubles = (
                f"CASE WHEN pg_typeof({sql}) = ANY (ARRAY[{exact}]::regtype[]) "
                f"THEN {sql}::text::float8[] ELSE {doubles} END"
            )
        # The slice counts from 1, and unpacks a stored array once instead of for each element.
        return f"({doubles})[:]"

    def exact_text(self, sql: str) -> str:
        return f'{sql} COLLATE "C"'

    def matching(
        self, column: Column, sql: str, levels: dict[int, str]
    ) -> tuple[str, dict[int, str]]:
        """Where a reader's settings would change the text, the values are compared instead."""
        type_name = column.type_name.partition(" ")[0]
        if type_name not in _SHIFTING_TEXTS:
            return super().matching(column, sql, levels)
        # A day equals 24 hours, but is another category. Their bytes differ.
        compared = "interval_send({})" if type_name == "interval" else "{}"
        literals = {
            code: compared.format(f"{self.category(level)}::{type_name}")
            for code, level in levels.items()
            if re.fullmatch(_SHIFTING_TEXTS[type_name], level)
        }
        return compared.format(f"{sql}::{type_name}"), literals

    def numbers(self, name: str, values: Sequence[str]) -> tuple[Stage, list[str]]:
        if len(values) <= _MOST_COLUMNS:
            return super().numbers(name, values)
        array = "ARRAY[" + ",\n  ".join(values) + "]"
        return {name: array}, [f"{name}[{i + 1}]" for i in range(len(values))]

    def constants(self, values: np.ndarray) -> str:
        return "('{" + ",".join(map(repr, values.tolist())) + "}'::float8[])"

    def for_each(self, k: int, sql: str) -> str:
        return f"ARRAY(SELECT {sql} FROM generate_series(1, {k}) AS scalclust_i)"

    def lowest_cost(self, k: int) -> str:
        return f"(SELECT min(cost) FROM unnest({COSTS}) AS cost)"

    def first_within(self, ids: Sequence[int], limit: str) -> str:
        pairs = f"unnest({COSTS}, ARRAY{list(ids)}) AS pair (cost, id)"
        return f"(SELECT min(pair.id) FROM {pairs} WHERE pair.cost <= {limit})"

    def total(self, k: int, term: Callable[[str], str]) -> str:
        return f"(SELECT sum({term('cost')}) FROM unnest({COSTS}) AS cost)"

    def select(self, query: Query) -> str:
        """The stages are nested subqueries, joined laterally. OFFSET 0 keeps them from merging."""
        # The row is named once: the planner may make a cache key of every outer reference.
        inputs = ", ".join(f"{query.alias}.{self.dialect.quote(name)}" for name in query.inputs)
        row = f"(SELECT {inputs} OFFSET 0)"
        for stage in query.stages:
            row = f"(SELECT *,\n  {select_list(stage)}\nFROM {row} AS {query.alias} OFFSET 0)"
        return (
            f"SELECT {query.kept},\n  {select_list(query.outputs)}\n"
            f"FROM {query.source}\nCROSS JOIN LATERAL {row} AS scalclust_stages"
        )
