"""Scoring SQL for DuckDB."""

from collections.abc import Callable, Sequence

import numpy as np

from scalclust.databases.duckdb.dialect import DuckDBDialect
from scalclust.databases.scoring import Query, ScoringWithArrays, select_list
from scalclust.expressions import COSTS, Stage
from scalclust.table import Column


class DuckDBScoring(ScoringWithArrays):
    dialect = DuckDBDialect()

    def array_of(self, column: Column, sql: str) -> str:
        return self.dialect.number(column, sql)

    def exact_text(self, sql: str) -> str:
        return f'{sql} COLLATE "binary"'

    def constants(self, values: np.ndarray) -> str:
        return "('[" + ",".join(map(repr, values.tolist())) + "]'::DOUBLE[])"

    def squared_distance(self, row: Sequence[str], centres: np.ndarray) -> tuple[Stage, str]:
        centre = f"('{centres.tolist()}'::DOUBLE[][])[scalclust_i]"
        stage = {"scalclust_row": f"[{', '.join(row)}]"}
        return stage, f"power(list_distance(scalclust_row, {centre}), 2)"

    def for_each(self, k: int, sql: str) -> str:
        return f"list_transform(range(1, {k + 1}), lambda scalclust_i: {sql})"

    def lowest_cost(self, k: int) -> str:
        return f"list_min({COSTS})"

    def first_within(self, ids: Sequence[int], limit: str) -> str:
        within = f"list_transform({COSTS}, lambda scalclust_c: scalclust_c <= {limit})"
        return f"{list(ids)}[list_position({within}, true)]"

    def total(self, k: int, term: Callable[[str], str]) -> str:
        return f"list_sum(list_transform({COSTS}, lambda scalclust_c: {term('scalclust_c')}))"

    def select(self, query: Query) -> str:
        """Each stage is a subquery that adds its columns to those of the one inside it."""
        rows = query.source
        for stage in query.stages:
            # A filter is pushed down by copying in the expressions it uses, but stops at UNNEST.
            if len(stage) == 1:
                stage = {name: f"unnest([{sql}])" for name, sql in stage.items()}
            rows = f"(SELECT *,\n  {select_list(stage)}\nFROM {rows}) AS {query.alias}"
        kept = query.kept
        if kept == f"{query.alias}.*":  # which by now would take in the stages' columns too
            added = ", ".join(name for stage in query.stages for name in stage)
            kept = f"* EXCLUDE ({added})"
        return f"SELECT {kept},\n  {select_list(query.outputs)}\nFROM {rows}"
