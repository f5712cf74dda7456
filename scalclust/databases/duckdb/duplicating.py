"""A second connection to the DuckDB database of an Engine.

It shares the database and its global settings with the first. What belongs to a session is copied.
"""

from contextlib import ExitStack, closing
from typing import Any

from scalclust.databases.duckdb.dialect import DuckDBDialect
from scalclust.databases.engine_settings import engine_as_url
from scalclust.databases.engines import run_engine_connect
from scalclust.errors import OptionError

_SETTINGS = "SELECT name, value FROM duckdb_settings()"
_VARIABLES = "SELECT name, value, type FROM duckdb_variables()"
# Names that mean a temporary object in this session, and something else in any other.
_SHADOWED = """
SELECT lower(table_name) FROM information_schema.tables
GROUP BY 1 HAVING count(DISTINCT table_catalog = 'temp') = 2
UNION ALL
SELECT lower(function_name) FROM duckdb_functions()
GROUP BY 1 HAVING count(DISTINCT database_name = 'temp') = 2
"""


def duplicate_from(engine: Any, until_closed: ExitStack) -> Any:
    """`until_closed` gets whatever must stay open for as long as the new connection."""
    import sqlalchemy

    with ExitStack() as borrowed:
        pooled = borrowed.enter_context(closing(engine.raw_connection()))
        run_engine_connect(engine, pooled)
        if engine_as_url(engine).lost:
            _refuse_shadows(pooled.driver_connection)
        connection = _duplicate(pooled.driver_connection)
        # This pool closes what comes back to it, and a duplicate closes with its original.
        if isinstance(engine.pool, sqlalchemy.NullPool):
            until_closed.push(borrowed.pop_all())
        return connection


def _refuse_shadows(original: Any) -> None:
    shadowed = original.execute(_SHADOWED).fetchall()
    if shadowed:
        raise OptionError(
            f"The Engine's connection has a temporary {shadowed[0][0]!r}, which hides another. "
            "scalclust works on a second connection, which would see that one. Rename or drop it."
        )


def _duplicate(original: Any) -> Any:
    connection = original.duplicate()
    dialect = DuckDBDialect()
    defaults = dict(connection.execute(_SETTINGS).fetchall())
    for name, value in original.execute(_SETTINGS).fetchall():
        # The schema is a part of search_path, and setting it would lose the rest.
        if value not in (defaults.get(name), None) and name != "schema":
            connection.execute(f"SET SESSION {name} = {dialect.literal(value)}")
    for name, value, type_name in original.execute(_VARIABLES).fetchall():
        typed = f"CAST({dialect.literal(value)} AS {type_name})"
        connection.execute(f"SET VARIABLE {dialect.quote(name)} = {typed}")
    return connection
