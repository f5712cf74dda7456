"""PostgreSQL, through psycopg. Rows travel both ways as binary COPY.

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
    from scalclust.databases.postgresql.dialect import PostgreSQLDialect

    return PostgreSQLDialect()


def load_database() -> "type[Database]":
    from scalclust.databases.postgresql.reading import PostgreSQL

    return PostgreSQL


def load_writer() -> "type[Writer]":
    from scalclust.databases.postgresql.writing import PostgreSQLWriter

    return PostgreSQLWriter


def load_scoring() -> "Scoring":
    from scalclust.databases.postgresql.scoring import PostgreSQLScoring

    return PostgreSQLScoring()


def load_lineage() -> "type[Lineage]":
    from scalclust.databases.postgresql.lineage import PostgreSQLLineage

    return PostgreSQLLineage


def load_publisher() -> "type[Publisher]":
    from scalclust.databases.postgresql.publishing import PostgreSQLPublisher

    return PostgreSQLPublisher
