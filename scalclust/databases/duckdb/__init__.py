"""DuckDB, through its own client. Rows travel both ways as Arrow batches.

These functions are the `Parts` that the registry asks for.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from scalclust.databases.database import Database
    from scalclust.databases.dialect import Dialect
    from scalclust.databases.lineage import Lineage
    from scalclust.databases.publisher import Publisher
    from scalclust.databases.scoring import Scoring
    from scalclust.databases.writer import Writer


def load_dialect() -> "Dialect":
    from scalclust.databases.duckdb.dialect import DuckDBDialect

    return DuckDBDialect()


def load_database() -> "type[Database]":
    from scalclust.databases.duckdb.reading import DuckDB

    return DuckDB


def load_writer() -> "type[Writer]":
    from scalclust.databases.duckdb.writing import DuckDBWriter

    return DuckDBWriter


def load_scoring() -> "Scoring":
    from scalclust.databases.duckdb.scoring import DuckDBScoring

    return DuckDBScoring()


def load_lineage() -> "type[Lineage]":
    from scalclust.databases.duckdb.lineage import DuckDBLineage

    return DuckDBLineage


def load_publisher() -> "type[Publisher]":
    from scalclust.databases.duckdb.publishing import DuckDBPublisher

    return DuckDBPublisher
