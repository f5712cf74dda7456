"""Opening a DuckDB file.

A process holds one *instance* of a file, which all its connections share, settings included. One
that writes locks out every other process.
"""

import time
from contextlib import suppress
from typing import Any, NamedTuple

import duckdb

from scalclust.databases.duckdb.errors import is_file_locked

_RETRY_SECONDS = 0.1


class OpenedFile(NamedTuple):
    connection: Any
    owns_instance: bool  # False if this process had the file open already, in another way


def open_file(path: str, *, write: bool, lock_timeout: float) -> OpenedFile:
    """DuckDB fails at once on a locked file, so the waiting is done here."""
    deadline = time.monotonic() + lock_timeout
    while True:
        try:
            return _open_now(path, write)
        except duckdb.IOException as error:
            if not is_file_locked(error) or time.monotonic() > deadline:
                raise
        time.sleep(_RETRY_SECONDS)


def _open_now(path: str, write: bool) -> OpenedFile:
    settings: dict[str, Any] = {"autoinstall_known_extensions": False}
    try:
        connection = duckdb.connect(path, read_only=not write, config=settings)
    except duckdb.ConnectionException:
        # This process has the file open already, and must open it the same way again.
        ways: list[dict[str, Any]] = [{}, {"config": settings}]
        if not write:
            ways.append({"read_only": True})
        for way in ways:
            with suppress(duckdb.ConnectionException):
                return OpenedFile(duckdb.connect(path, **way), owns_instance=False)
        raise
    return OpenedFile(connection, owns_instance=True)
