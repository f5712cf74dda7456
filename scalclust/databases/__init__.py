"""One module for each database. Every quirk lives here, and drivers load only when used."""

from importlib import import_module
from typing import Any

from scalclust.databases.base import Database
from scalclust.databases.dialect import Dialect
from scalclust.databases.urls import backend, engine_for
from scalclust.databases.view import View
from scalclust.errors import OptionError
from scalclust.source import Source

_CLASSES = {"postgresql": "PostgreSQL", "duckdb": "DuckDB", "sqlite": "SQLite", "mysql": "MySQL"}


def _class_for(name: str) -> type[Database]:
    module, attribute = (name, _CLASSES[name]) if name in _CLASSES else ("generic", "Generic")
    found: type[Database] = getattr(import_module(f"{__name__}.{module}"), attribute)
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
    if known not in _CLASSES:
        raise OptionError(f"There is no dialect {name!r}. Choose from: {', '.join(_CLASSES)}.")
    return _class_for(known).dialect


def compile_select(select: Any, dsn: Any) -> str:
    """A SQLAlchemy Select as SQL text, with its parameters written in."""
    # With named parameters the compiler leaves percent signs single.
    dialect = type(engine_for(dsn, _DRIVERS.get(backend(dsn))).dialect)(paramstyle="named")
    if backend(dsn) == "postgresql":
        dialect._backslash_escapes = False  # which it would learn only by connecting
    return str(select.compile(dialect=dialect, compile_kwargs={"literal_binds": True}))


_DRIVERS = {"postgresql": "postgresql+psycopg", "mysql": "mysql+pymysql"}
