"""SQLite, through the standard library.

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
    from scalclust.databases.sqlite.dialect import SQLiteDialect

    return SQLiteDialect()


def load_database() -> "type[Database]":
    from scalclust.databases.sqlite.reading import SQLite

    return SQLite


def load_writer() -> "type[Writer]":
    from scalclust.databases.sqlite.writing import SQLiteWriter

    return SQLiteWriter


def load_scoring() -> "Scoring":
    from scalclust.databases.sqlite.scoring import SQLiteScoring

    return SQLiteScoring()


def load_lineage() -> "type[Lineage]":
    from scalclust.databases.sqlite.lineage import SQLiteLineage

    return SQLiteLineage


def load_publisher() -> "type[Publisher]":
    from scalclust.databases.sqlite.publishing import SQLitePublisher

    return SQLitePublisher
