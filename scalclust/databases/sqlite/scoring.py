"""Scoring SQL for SQLite."""

from scalclust.databases.scoring import Query, Scoring, select_list
from scalclust.databases.sqlite.dialect import SQLiteDialect
from scalclust.expressions import Stage


class SQLiteScoring(Scoring):
    dialect = SQLiteDialect()
    greatest = "max"
    least = "min"

    def exact_text(self, sql: str) -> str:
        return f"{sql} COLLATE BINARY"

    def select(self, query: Query) -> str:
        """There is no LATERAL, so each output is a subquery on the row. OFFSET is the fence."""
        # As common table expressions, because the parser allows little nesting.
        steps = ",\n".join(_step(index, stage) for index, stage in enumerate(query.stages))
        last = f"scalclust_stage{len(query.stages) - 1}"
        outputs = {
            name: f"(WITH {steps}\nSELECT {sql} FROM {last})" for name, sql in query.outputs.items()
        }
        return f"SELECT {query.kept},\n{select_list(outputs)}\nFROM {query.source}"


def _step(index: int, stage: Stage) -> str:
    """A table of one row, with the stage's values and those of all the stages before it."""
    if index == 0:
        select = f"SELECT \n  {select_list(stage)}"
    else:
        select = f"SELECT *, \n  {select_list(stage)}\n  FROM scalclust_stage{index - 1}"
    return f"scalclust_stage{index} AS ({select} LIMIT 1 OFFSET 0)"
