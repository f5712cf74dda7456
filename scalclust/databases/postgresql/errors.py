"""What PostgreSQL's errors mean, told by their SQLSTATE codes."""

import psycopg

from scalclust.databases.refusals import Refusal

LOCK_NOT_AVAILABLE = "55P03"
DEADLOCK = "40P01"
INSUFFICIENT_PRIVILEGE = "42501"
READ_ONLY_TRANSACTION = "25006"
DEPENDENT_OBJECTS = "2BP01"
NO_SPACE = ("53100", "53400")  # a full disk, or a limit such as temp_file_limit

NO_MEMORY = "53200"
QUERY_CANCELED = "57014"  # by a person, or by statement_timeout
DAMAGED = ("XX001", "XX002", "58030")  # a table, an index, and a failure of the disk

# Classes of errors that come of the moment: the connection, a deadlock, resources, locks, a cancel.
_PASSING_PREFIXES = ("08", "40", "53", "55P03", "57")
# A failure to connect has no code, so the words of the server or the pooler have to tell.
_REFUSALS = [
    (("too many", "slots are reserved", "no more connections"), Refusal.FULL),
    (("password", "authentication failed", 'role "', "no such user"), Refusal.LOGIN),
    (("pg_hba.conf", "permission denied for database"), Refusal.NOT_ALLOWED),
    (('database "', "no such database"), Refusal.NO_DATABASE),
    (("the database system is",), Refusal.NOT_READY),
    (("resolve host", "translate host name"), Refusal.NO_HOST),
    (("ssl", "certificate"), Refusal.ENCRYPTION),
    (("parameter", "connection option", "invalid "), Refusal.PARAMETER),
]
_DISCONNECTED_PREFIXES = ("08", "57P")  # the connection failed, or the server shut it down
_SERIALIZATION_FAILURE = "40001"
_BAD_ARGUMENT = ("22023", "42704")


def state_of(error: BaseException) -> str | None:
    """None for an error that did not come from the server."""
    return getattr(error, "sqlstate", None)


def is_about_statement(error: BaseException | None) -> bool:
    """Whether the server would refuse the same statement at any time."""
    state = state_of(error) if error else None
    return state is not None and not state.startswith(_PASSING_PREFIXES)


def is_statement_timeout(error: BaseException) -> bool:
    # It has the code of a cancel.
    return state_of(error) == QUERY_CANCELED and "timeout" in str(error).lower()


def refusal_of(error: BaseException) -> Refusal:
    first_line = str(error).lower().partition("\n")[0]
    for phrases, refusal in _REFUSALS:
        if any(phrase in first_line for phrase in phrases):
            return refusal
    return Refusal.NO_ANSWER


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
