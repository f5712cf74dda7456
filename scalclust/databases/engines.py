"""Connecting through SQLAlchemy, for an Engine or a URL that a driver cannot read by itself.

SQLAlchemy is imported only when it is needed, as it is slow to load.
"""

import logging
from typing import Any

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
        logging.getLogger("scalclust").warning(
            "Only the URL of this %s Engine is used, not its other settings. Use %s to keep them.",
            dsn.driver,
            driver,
        )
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


def own_connection(engine: Any) -> Any:
    """A driver connection that never returns to the pool, so that our settings stay ours."""
    pooled = engine.raw_connection()
    connection = pooled.driver_connection
    pooled.detach()
    return connection
