"""Any other database that SQLAlchemy has a dialect for. It can only be read.

These functions are the `Parts` that the registry asks for.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from scalclust.databases.database import Database
    from scalclust.databases.dialect import Dialect


def load_dialect() -> "Dialect":
    """Standard SQL, since the database's own way of quoting is known only once connected."""
    from scalclust.databases.dialect import Dialect

    return Dialect()


def load_database() -> "type[Database]":
    from scalclust.databases.generic.reading import Generic

    return Generic


def load_writer() -> None:
    return None


def load_scoring() -> None:
    return None


def load_lineage() -> None:
    return None


def load_publisher() -> None:
    return None
