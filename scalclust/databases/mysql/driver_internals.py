"""Everything that touches PyMySQL's private attributes. Tests fail if one of them goes."""

from typing import Any


def forget_result(connection: Any, cursor: Any) -> None:
    """After an error PyMySQL would still try to drain the result, from a closed socket."""
    result = connection._result
    if result:
        result.unbuffered_active = False
    cursor.connection = None


def socket_descriptor(connection: Any) -> int | None:
    """None once the connection is closed."""
    socket = connection._sock
    return socket.fileno() if socket else None
