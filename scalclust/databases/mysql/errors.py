"""What the errors of MySQL and MariaDB mean, told by their numbers."""

LOST = (
    0,  # PyMySQL: the connection is already closed
    1053,  # the server is shutting down
    1927,  # the connection was killed
    2006,  # the server has gone away
    2013,  # lost during a query
    2055,  # lost, with an error of the operating system
    4031,  # closed for being idle
)
LOCK_TIMEOUT = 1205
DEADLOCK = 1213
FORBIDDEN = (1044, 1142, 1143, 1227)  # on a database, a table, a column and the server
READ_ONLY = (1290, 1792, 1836)  # by a server option, by the transaction, and by the server's mode
_FULL = (3, 1021, 1114)  # a file that cannot be written, a full disk and a full table


def code_of(error: BaseException) -> object:
    """PyMySQL's errors hold the number and then the message."""
    return error.args[0] if error.args else None


def is_out_of_space(error: BaseException, message: str) -> bool:
    # Many general errors pass on the operating system's "No space left", with no number for it.
    return code_of(error) in _FULL or "space" in message.lower().split()
