"""What the errors of MySQL and MariaDB mean, told by their numbers."""

import socket

from scalclust.databases.refusals import Refusal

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
POINTED_AT = (1217, 1451, 3730)  # by a foreign key, so that a row or table cannot go
NOT_ONLINE = (1845, 1846, 4092)  # an ALTER cannot have the ALGORITHM or LOCK that it names
INTERRUPTED = 1317  # by KILL QUERY
TABLE_CHANGED = 1412  # since the transaction's snapshot
# The setting behind each timeout, in MariaDB and in MySQL.
TIME_LIMITS: dict[object, str] = {1969: "max_statement_time", 3024: "max_execution_time"}
# These end a statement however it is sent, so it is not tried again in another way.
ENDED = (*LOST, *TIME_LIMITS, LOCK_TIMEOUT, DEADLOCK, INTERRUPTED, TABLE_CHANGED)
# A statement that was prepared cannot be run as such: the command, its arguments or the statement
# are unknown or unsupported, or its tables keep dropping out of the server's cache.
NOT_AS_PREPARED = (1047, 1210, 1235, 1243, 1295, 1615)
NO_MEMORY = (1037, 1038, 1041)
DAMAGED = (1034, 1194, 1195)
FORBIDDEN = (1044, 1142, 1143, 1227)  # on a database, a table, a column and the server
READ_ONLY = (1290, 1792, 1836)  # by a server option, by the transaction, and by the server's mode
_FULL = (3, 1021, 1114)  # a file that cannot be written, a full disk and a full table
_TEMPORARY_FILE = "#sql-temptable"  # begins the name of a temporary table's file
_WORDS_OF_FULL = ("no space", "disk space", "some space", "temp file write failure")
_REFUSALS = [
    ((1045, 1698, 1820, 1862), Refusal.LOGIN),  # the last two for a password that has expired
    ((1044, 1129, 1130, 3118, 4151), Refusal.NOT_ALLOWED),  # the database, host or account
    ((1049,), Refusal.NO_DATABASE),
    ((1040, 1203, 1226), Refusal.FULL),
    ((2026, 3159), Refusal.ENCRYPTION),
    ((1064, 1193, 1231, 1298), Refusal.PARAMETER),  # a statement or setting that the URL gives
]


def refusal_of(error: BaseException) -> Refusal:
    if isinstance(getattr(error, "original_exception", None), socket.gaierror):
        return Refusal.NO_HOST
    code = code_of(error)
    return next((refusal for codes, refusal in _REFUSALS if code in codes), Refusal.NO_ANSWER)


def code_of(error: BaseException) -> object:
    """PyMySQL's errors hold the number and then the message."""
    return error.args[0] if error.args else None


def is_out_of_space(error: BaseException, message: str) -> bool:
    # Many general errors pass on the operating system's "No space left", with no number for it.
    says_so = any(words in message.lower() for words in _WORDS_OF_FULL)
    return code_of(error) in _FULL or says_so


def may_be_full_tmpdir(error: BaseException) -> bool:
    # MariaDB calls an index corrupt if it had no room to sort or write it.
    seems_damaged = code_of(error) in DAMAGED or _TEMPORARY_FILE in str(error)
    return seems_damaged or is_out_of_space(error, str(error))
