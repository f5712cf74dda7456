"""How a database says "for each row: work these out once, then those from them".

A row's cost for each cluster is written once, as a function of the cluster's parameters. A database
with arrays loops over the clusters; one without gets the expression spelled out for each.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from scalclust.databases.dialect import Dialect
from scalclust.errors import OptionError
from scalclust.expressions import COSTS, Parameters, Stage, balanced
from scalclust.table import Column

_MOST_ARGUMENTS = 100


class Query(NamedTuple):
    source: str  # a FROM item named `alias`
    alias: str
    kept: str  # the select list of the source's own columns
    inputs: list[str]  # the columns that the stages read
    stages: list[Stage]
    outputs: Stage


def select_list(stage: Stage) -> str:
    return ",\n  ".join(f"{sql} AS {name}" for name, sql in stage.items())


class Scoring(ABC):
    dialect: Dialect
    least = "LEAST"

    def real(self, value: float) -> str:
        text = self.dialect.double_literal(float(value))
        return f"({text})" if text.startswith("-") else text

    def array_of(self, column: Column, sql: str) -> str:
        """A vector column as an array of doubles, counted from 1."""
        raise OptionError(
            f"The model uses the array {column.name!r}, and {self.dialect.name} has no arrays. "
            "Score it in PostgreSQL or DuckDB."
        )

    @abstractmethod
    def exact_text(self, sql: str) -> str:
        """Text that equals `category(value)` only if every character does."""

    def category(self, value: str) -> str:
        return self.dialect.text_literal(value)

    def numbers(self, name: str, values: Sequence[str]) -> tuple[Stage, list[str]]:
        """A stage that works out the values, and how later ones refer to each."""
        stage = {f"{name}{i}": sql for i, sql in enumerate(values)}
        return stage, list(stage)

    def squared_distance(self, row: Sequence[str], centres: np.ndarray) -> tuple[Stage, str] | None:
        """A stage and a term of the cost, if the database has a quick function for it."""
        return None

    def costs(self, k: int, cost: Callable[[Parameters], str]) -> Stage:
        return {f"{COSTS}{i}": cost(self._parameters(i)) for i in range(k)}

    def _parameters(self, index: int) -> Parameters:
        def by_code(code: str, table: np.ndarray) -> str:
            cases = " ".join(f"WHEN {i} THEN {self.real(v)}" for i, v in enumerate(table[:, index]))
            return f"CASE {code} {cases} END"

        return Parameters(lambda values: self.real(values[index]), by_code)

    def lowest_cost(self, k: int) -> str:
        parts = [f"{COSTS}{i}" for i in range(k)]
        while len(parts) > 1:
            groups = [parts[i : i + _MOST_ARGUMENTS] for i in range(0, len(parts), _MOST_ARGUMENTS)]
            parts = [f"{self.least}({', '.join(g)})" if len(g) > 1 else g[0] for g in groups]
        return parts[0]

    def first_within(self, ids: Sequence[int], limit: str) -> str:
        """The first id whose cost is at most `limit`."""
        cases = " ".join(f"WHEN {COSTS}{i} <= {limit} THEN {id_}" for i, id_ in enumerate(ids))
        return f"CASE {cases} END"

    def total(self, k: int, term: Callable[[str], str]) -> str:
        """The sum over clusters of a function of the cost."""
        return "(" + balanced([term(f"{COSTS}{i}") for i in range(k)]) + ")"

    @abstractmethod
    def select(self, query: Query) -> str:
        """It must keep stages from being inlined, yet let a filter on the source reach it."""


class ScoringWithArrays(Scoring):
    """The SQL grows with the columns, not with columns times clusters, and so plans quickly."""

    @abstractmethod
    def constants(self, values: np.ndarray) -> str: ...

    @abstractmethod
    def for_each(self, k: int, sql: str) -> str:
        """An array of `sql`, with scalclust_i from 1 to k."""

    def costs(self, k: int, cost: Callable[[Parameters], str]) -> Stage:
        def value(values: np.ndarray) -> str:
            same = (values == values[0]).all()
            return self.real(values[0]) if same else f"{self.constants(values)}[scalclust_i]"

        def by_code(code: str, table: np.ndarray) -> str:
            return f"{self.constants(table.ravel())}[{code} * {k} + scalclust_i]"

        return {COSTS: self.for_each(k, cost(Parameters(value, by_code)))}
