"""Connecting through SQLAlchemy, for an Engine or a URL that a driver cannot read by itself.

SQLAlchemy is imported only when it is needed, as it is slow to load.
"""

from typing import Any

from scalclust.databases.engine_settings import (
    acts_on_each_transaction,
    engine_as_url,
    is_read_only,
    translates_schemas,
)
from scalclust.databases.urls import backend_name, backend_of, is_engine, url_text
from scalclust.errors import OptionError, SourceError


def engine_for(dsn: Any, **connect_args: Any) -> Any:
    """The user's Engine if it has the driver that we need, or else one of our own.

    `connect_args` are defaults for our own, which parameters in the URL override.
    """
    driver = backend_of(dsn).driver
    if is_engine(dsn):
        if driver is None or dsn.driver == driver.partition("+")[2]:
            return dsn
        dsn = url_of_engine(dsn, f"a connection through {driver}", f"Make it with {driver}.")
    import sqlalchemy

    try:
        url = sqlalchemy.make_url(url_text(dsn))
        if driver:
            url = url.set(drivername=driver)
        wanted = {name: value for name, value in connect_args.items() if name not in url.query}
        return sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool, connect_args=wanted)
    except (sqlalchemy.exc.NoSuchModuleError, ImportError) as error:
        raise SourceError(
            f"No driver for {backend_name(dsn)} URLs is installed ({error}). "
            "Check the start of --dsn, or install the driver and its SQLAlchemy dialect."
        ) from error
    except (sqlalchemy.exc.ArgumentError, ValueError):
        # The cause is dropped, since it may quote the password.
        raise OptionError(
            "--dsn cannot be read as a URL. Percent-encode any of @ : / ? in the password."
        ) from None


def url_of_engine(engine: Any, user: str, fix: str) -> str:
    """A URL that means all that the Engine does. `user` is what needs it, for an error."""
    url, lost = engine_as_url(engine)
    if lost:
        raise OptionError(f"The Engine's {', '.join(lost)} cannot be passed on to {user}. {fix}")
    return url_text(url)


def check_engine(dsn: Any, *, write: bool, allows_begin_event: bool) -> None:
    """Refuse an Engine with settings that our statements, which are text, would not obey."""
    if not is_engine(dsn):
        return
    if translates_schemas(dsn):
        raise OptionError(
            "scalclust cannot follow the Engine's schema_translate_map. "
            "Pass an Engine without it, and name each table with its schema."
        )
    if not allows_begin_event and acts_on_each_transaction(dsn):
        raise OptionError(
            "scalclust begins its transactions in SQL, so the Engine's begin event would not run. "
            "Make its settings in a connect event, or pass an Engine without it."
        )
    if write and is_read_only(dsn):
        raise OptionError("The Engine has postgresql_readonly set. Pass another one to write.")


def own_connection(engine: Any) -> Any:
    """A driver connection that never returns to the pool, so that our settings stay ours."""
    import sqlalchemy

    pooled = engine.raw_connection()
    try:
        run_engine_connect(engine, pooled)
        # These two pools lend one connection to all comers, with whatever work they have begun.
        if not isinstance(engine.pool, sqlalchemy.StaticPool | sqlalchemy.SingletonThreadPool):
            pooled.commit()  # or a rollback would undo what the events have set
        connection = pooled.driver_connection
    except BaseException:
        pooled.invalidate()
        raise
    pooled.detach()
    return connection


def run_engine_connect(engine: Any, pooled: Any) -> None:
    """The event belongs to SQLAlchemy's own `Connection`, so one is made for its sake."""
    import sqlalchemy

    if not engine.dispatch.engine_connect:
        return
    try:
        sqlalchemy.Connection(engine, pooled)
    except sqlalchemy.exc.DBAPIError as error:
        raise error.orig or error from None  # the driver's, which the caller explains
