"""What PostgreSQL's errors mean, told by their SQLSTATE codes."""

import psycopg

LOCK_NOT_AVAILABLE = "55P03"
DEADLOCK = "40P01"
INSUFFICIENT_PRIVILEGE = "42501"
READ_ONLY_TRANSACTION = "25006"
DEPENDENT_OBJECTS = "2BP01"
NO_SPACE = ("53100", "53400")  # a full disk, or a limit such as temp_file_limit

_DISCONNECTED_PREFIXES = ("08", "57P")  # the connection failed, or the server shut it down
_SERIALIZATION_FAILURE = "40001"
_BAD_ARGUMENT = ("22023", "42704")


def state_of(error: BaseException) -> str | None:
    """None for an error that did not come from the server."""
    return getattr(error, "sqlstate", None)


def needs_new_connection(error: BaseException, message: str) -> bool:
    state = state_of(error)
    if state is None:
        return isinstance(error, psycopg.OperationalError)
    # A replica cancels a query in this way when it stands in the way of recovery.
    if state == _SERIALIZATION_FAILURE:
        return True
    # The session that lent its snapshot has ended. That has no code of its own.
    if state in _BAD_ARGUMENT:
        return "snapshot" in message
    return state.startswith(_DISCONNECTED_PREFIXES)
