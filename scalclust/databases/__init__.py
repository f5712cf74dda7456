"""One module for each database. Every quirk lives here, and drivers load only when used."""

from importlib import import_module
from typing import Any

from scalclust.databases.base import Database
from scalclust.databases.dialect import Dialect
from scalclust.databases.urls import backend, engine_for
from scalclust.databases.view import View
from scalclust.errors import OptionError
from scalclust.source import Source

SUPPORTED = {"postgresql": "PostgreSQL", "duckdb": "DuckDB", "sqlite": "SQLite", "mysql": "MySQL"}
_DRIVERS = {"postgresql": "postgresql+psycopg", "mysql": "mysql+pymysql"}


def class_in(package: str, name: str, role: str = "") -> Any:
    """A database's class in one of the packages that have a module for each."""
    return getattr(import_module(f"{package}.{name}"), SUPPORTED.get(name, "Generic") + role)


def _class_for(name: str) -> type[Database]:
    found: type[Database] = class_in(__name__, name if name in SUPPORTED else "generic")
    return found


def connect(source: Source, *, write: bool = False) -> Database:
    return _class_for(backend(source.dsn))(
        source.dsn, write=write, lock_timeout=source.lock_timeout
    )


def open_view(source: Source, snapshot: str | None = None) -> View:
    """The source on a read-only connection of its own."""
    database = connect(source)
    try:
        database.begin_reading(snapshot)
        return View(database, source)
    except BaseException:
        database.close()
        raise


def dialect_named(name: str) -> Dialect:
    known = backend(f"{name}://") if name.isalnum() else name
    if known not in SUPPORTED:
        raise OptionError(f"There is no dialect {name!r}. Choose from: {', '.join(SUPPORTED)}.")
    return _class_for(known).dialect


def compile_select(select: Any, dsn: Any) -> str:
    """A SQLAlchemy Select as SQL text, with its parameters written in."""
    # With named parameters the compiler leaves percent signs single.
    dialect = type(engine_for(dsn, _DRIVERS.get(backend(dsn))).dialect)(paramstyle="named")
    if backend(dsn) == "postgresql":
        dialect._backslash_escapes = False  # which it would learn only by connecting
    return str(select.compile(dialect=dialect, compile_kwargs={"literal_binds": True}))
