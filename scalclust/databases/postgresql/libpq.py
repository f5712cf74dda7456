"""Everything that goes beneath psycopg's cursors, to libpq.

psycopg's own COPY makes a Python object of each row, which costs more than all else in reading.
So a compiled loop calls libpq directly. It finds the functions through ctypes, in the file of
psycopg's compiled module, which psycopg does not promise. If that fails a slower loop takes over,
and a test says so.
"""

import ctypes
import selectors
import sys
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import psycopg
from psycopg.pq import ExecStatus

from scalclust.databases.sockets import CANCEL_SECONDS
from scalclust_ext import pgcopy

Connection = psycopg.Connection[Any]
_SCRAP_BYTES = 1 << 18  # of unwanted rows, thrown away at a time


def start_copy_out(connection: Connection, sql: str) -> None:
    """Send a COPY TO STDOUT. It must end with `finish_copy_out` or `abandon_copy_out`."""
    encoding = connection.info.encoding
    result = connection.pgconn.exec_(sql.encode(encoding))
    if result.status != ExecStatus.COPY_OUT:
        raise psycopg.errors.error_from_result(result, encoding)


def pull(connection: Connection, data: np.ndarray, used: int) -> tuple[int, bytes | None]:
    """Append the server's messages to `data[:used]` while they fit.

    Returns how much of `data` is used now, and the message that did not fit, or None at the end.
    """
    pgconn: Any = connection.pgconn
    functions = _libpq_functions()
    if functions:
        return pgcopy.pull(pgconn.pgconn_ptr, *functions, data, used)
    # psycopg's pure Python build: the same loop, with an object for each row.
    room = data.data
    while True:
        size, message = pgconn.get_copy_data(0)
        if size <= 0:
            return used, None
        if size > len(data) - used:
            return used, bytes(message)
        room[used : used + size] = message
        used += size


@cache
def _libpq_functions() -> tuple[int, int] | None:
    """Where PQgetCopyData and PQfreemem are, in the very libpq that psycopg is linked with."""
    try:
        library = ctypes.CDLL(sys.modules[psycopg.pq.PGconn.__module__].__file__)
        return _address_of(library.PQgetCopyData), _address_of(library.PQfreemem)
    except (OSError, AttributeError, KeyError):
        return None


def _address_of(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def finish_copy_out(connection: Connection) -> None:
    """Raise the error that ended the COPY, if one did, and leave the connection ready for more."""
    failure = None
    while (result := connection.pgconn.get_result()) is not None:
        if result.status == ExecStatus.COPY_OUT:
            raise psycopg.OperationalError("the connection failed during COPY")
        if result.status != ExecStatus.COMMAND_OK and failure is None:
            failure = psycopg.errors.error_from_result(result, connection.info.encoding)
    if failure:
        raise failure


def abandon_copy_out(connection: Connection, *, has_more: bool) -> None:
    """Cancel a COPY and throw away what is on its way, which would wedge the connection."""
    with suppress(psycopg.Error):
        if has_more:
            connection.cancel_safe(timeout=CANCEL_SECONDS)
            scrap = np.empty(_SCRAP_BYTES, np.uint8)
            overflow: bytes | None = b""
            while overflow is not None:
                _, overflow = pull(connection, scrap, 0)
        finish_copy_out(connection)


def flush(connection: Connection) -> None:
    """Wait until the server has taken what was written. libpq would queue it without limit."""
    pgconn = connection.pgconn
    with selectors.DefaultSelector() as selector:
        selector.register(pgconn.socket, selectors.EVENT_READ | selectors.EVENT_WRITE)
        while pgconn.flush():
            selector.select()
            pgconn.consume_input()


def type_modifiers(cursor: Any) -> list[int]:
    """For each column of a result, the number after its type: 3 for a vector(3), and else -1."""
    return [cursor.pgresult.fmod(place) for place in range(len(cursor.description))]
