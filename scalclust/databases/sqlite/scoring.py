"""Scoring SQL for SQLite."""

from scalclust.databases.scoring import Query, Scoring, select_list
from scalclust.databases.sqlite.dialect import SQLiteDialect


class SQLiteScoring(Scoring):
    dialect = SQLiteDialect()
    least = "min"

    def exact_text(self, sql: str) -> str:
        return f"{sql} COLLATE BINARY"

    def select(self, query: Query) -> str:
        """There is no LATERAL, so each output is a subquery on the row. OFFSET is the fence."""
        # As common table expressions, because the parser allows little nesting.
        steps = ",\n".join(
            f"scalclust_stage{i} AS (SELECT {'*, ' * bool(i)}\n  {select_list(stage)}"
            + (f"\n  FROM scalclust_stage{i - 1}" if i else "")
            + " LIMIT 1 OFFSET 0)"
            for i, stage in enumerate(query.stages)
        )
        last = f"scalclust_stage{len(query.stages) - 1}"
        outputs = {
            name: f"(WITH {steps}\nSELECT {sql} FROM {last})" for name, sql in query.outputs.items()
        }
        return f"SELECT {query.kept},\n{select_list(outputs)}\nFROM {query.source}"
