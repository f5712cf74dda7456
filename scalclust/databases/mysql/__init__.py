"""MySQL and MariaDB, through PyMySQL.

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
    from scalclust.databases.mysql.dialect import MySQLDialect

    return MySQLDialect()


def load_database() -> "type[Database]":
    from scalclust.databases.mysql.reading import MySQL

    return MySQL


def load_writer() -> "type[Writer]":
    from scalclust.databases.mysql.writing import MySQLWriter

    return MySQLWriter


def load_scoring() -> "Scoring":
    from scalclust.databases.mysql.scoring import MySQLScoring

    return MySQLScoring()


def load_lineage() -> "type[Lineage]":
    from scalclust.databases.mysql.lineage import MySQLLineage

    return MySQLLineage


def load_publisher() -> "type[Publisher]":
    from scalclust.databases.mysql.publishing import MySQLPublisher

    return MySQLPublisher
