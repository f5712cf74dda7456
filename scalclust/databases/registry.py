"""The databases that scalclust knows, and the only place that tells them apart by name.

To add one, give it a folder whose `__init__.py` has the functions of `Parts`, and an entry in
`BACKENDS`. Each function imports its module when it is called. So naming a database here loads no
driver, and a plain read loads neither the writing nor the scoring code.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from scalclust.databases import duckdb, generic, mysql, postgresql, sqlite

if TYPE_CHECKING:
    from scalclust.databases.database import Database
    from scalclust.databases.dialect import Dialect
    from scalclust.databases.lineage import Lineage
    from scalclust.databases.publisher import Publisher
    from scalclust.databases.scoring import Scoring
    from scalclust.databases.writer import Writer


class Parts(Protocol):
    """What a database's folder provides. None stands for something that it cannot do."""

    def load_dialect(self) -> "Dialect": ...

    def load_database(self) -> "type[Database]": ...

    def load_writer(self) -> "type[Writer] | None": ...

    def load_scoring(self) -> "Scoring | None": ...

    def load_lineage(self) -> "type[Lineage] | None": ...

    def load_publisher(self) -> "type[Publisher] | None": ...


@dataclass(frozen=True)
class Backend:
    """One make of database, and how its URLs are written."""

    name: str  # in URLs, in --dialect, and as `Dialect.name`
    title: str  # in messages
    parts: Parts
    aliases: tuple[str, ...] = ()  # other names that a URL may begin with
    driver: str | None = None  # SQLAlchemy's `dialect+driver`, if no other will do
    file_schemes: tuple[str, ...] = ()  # those for which SCHEME:///PATH names a file
    not_paths: tuple[str, ...] = ()  # a PATH that begins like this is no file after all


BACKENDS = (
    Backend(
        name="postgresql",
        title="PostgreSQL",
        parts=postgresql,
        aliases=("postgres",),
        driver="postgresql+psycopg",
    ),
    Backend(
        name="duckdb",
        title="DuckDB",
        parts=duckdb,
        file_schemes=("duckdb",),
        not_paths=(":memory:", "md:", "motherduck:"),
    ),
    Backend(
        name="sqlite",
        title="SQLite",
        parts=sqlite,
        file_schemes=("sqlite", "sqlite+pysqlite"),
        not_paths=(":memory:", "file:"),
    ),
    Backend(
        name="mysql",
        title="MySQL",
        parts=mysql,
        aliases=("mariadb",),
        driver="mysql+pymysql",
    ),
)
GENERIC = Backend(name="generic", title="another database", parts=generic)

NAMES = tuple(each.name for each in BACKENDS)
FILE_SCHEMES = tuple(scheme for each in BACKENDS for scheme in each.file_schemes)
NOT_PATHS = tuple(start for each in BACKENDS for start in each.not_paths)


def own_name(name: str) -> str:
    """The name that an alias stands for. Any other name comes back as it is."""
    return next((each.name for each in BACKENDS if name in each.aliases), name)


def lookup(name: str) -> Backend:
    """The entry of this name, or else the generic one."""
    return next((each for each in BACKENDS if each.name == name), GENERIC)


def titles(conjunction: str) -> str:
    """All of them, for a message: "A, B and C"."""
    *others, last = (each.title for each in BACKENDS)
    return f"{', '.join(others)} {conjunction} {last}"
