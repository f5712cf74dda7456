"""From a source, a URL or a name to the classes of its database."""

from typing import TYPE_CHECKING, Any

from scalclust.databases import registry
from scalclust.databases.database import Database, LockedError
from scalclust.databases.dialect import Dialect
from scalclust.databases.engines import check_engine, engine_for
from scalclust.databases.stored_urls import hint_at_dropped
from scalclust.databases.urls import backend_name, backend_of
from scalclust.databases.view import View, begin_scan
from scalclust.errors import OptionError, SourceError
from scalclust.source import Source

if TYPE_CHECKING:
    from scalclust.databases.scoring import Scoring
    from scalclust.databases.writer import Writer


def connect(source: Source, *, write: bool = False) -> Database:
    database_class = backend_of(source.dsn).parts.load_database()
    check_engine(source.dsn, write=write, allows_begin_event=database_class.allows_begin_event)
    try:
        return database_class(source.dsn, write=write, lock_timeout=source.lock_timeout)
    except SourceError as error:
        hint = hint_at_dropped(source.dsn)
        if not hint or isinstance(error, LockedError):
            raise
        raise type(error)(f"{error} {hint}") from error


def open_view(source: Source, snapshot: str | None = None) -> View:
    """The source on a read-only connection of its own."""
    database = connect(source)
    try:
        return begin_scan(database, source, snapshot)
    except BaseException:
        database.close()
        raise


def writer_class(dsn: Any) -> "type[Writer]":
    found = backend_of(dsn).parts.load_writer()
    if found is None:
        raise OptionError(
            f"scalclust writes to {registry.titles('and')}, and this is {backend_name(dsn)}. "
            "Write the labels to a file with `--output`, and load that."
        )
    return found


def open_writer(source: Source, *, dry_run: bool) -> "Writer":
    """A writer on a connection of its own. In a dry run it only notes what it would write."""
    writer_type = writer_class(source.dsn)
    return writer_type(connect(source, write=not dry_run), dry_run)


def dialect_named(name: str) -> Dialect:
    """The dialect that --dialect names, in any case and by any alias."""
    own_name = registry.own_name(name.lower())
    if own_name not in registry.NAMES:
        raise _no_dialect(name)
    return registry.lookup(own_name).parts.load_dialect()


def scoring_for(name: str) -> "Scoring":
    """How the database whose `Dialect.name` this is spells the scoring of a row."""
    scoring = registry.lookup(name).parts.load_scoring()
    if scoring is None:
        raise _no_dialect(name)
    return scoring


def _no_dialect(name: str) -> OptionError:
    return OptionError(f"There is no dialect {name!r}. Choose from: {', '.join(registry.NAMES)}.")


def compile_select(select: Any, dsn: Any) -> str:
    """A SQLAlchemy Select as SQL text, with its parameters written in."""
    dialect_class = type(engine_for(dsn).dialect)
    # With named parameters the compiler leaves percent signs single.
    sqlalchemy_dialect = dialect_class(paramstyle="named")
    backend_of(dsn).parts.load_dialect().adjust_compiler(sqlalchemy_dialect)
    return str(select.compile(dialect=sqlalchemy_dialect, compile_kwargs={"literal_binds": True}))
