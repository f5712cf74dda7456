"""What DuckDB's errors mean. This is the only place that reads their words.

DuckDB has no error codes, and its exception classes are broad: a full disk and a locked file are
both an IOException, and whatever fails at COMMIT is a TransactionException. So the words have to
tell, and tests provoke each of these errors from DuckDB itself in case the words change.
"""

import errno
import os

import duckdb

_NO_MEMORY = ("Out of Memory", "failed to pin", "not allocate")
# DuckDB quotes the operating system.
_NO_SPACE = tuple(os.strerror(code) for code in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT))


def is_file_locked(error: BaseException) -> bool:
    """Whether another process has the file open."""
    return isinstance(error, duckdb.IOException) and "Could not set lock" in str(error)


def is_out_of_memory(error: BaseException | None) -> bool:
    if isinstance(error, duckdb.OutOfMemoryException):
        return True
    return any(words in str(error) for words in _NO_MEMORY)


def is_interrupted(error: BaseException) -> bool:
    # Through an Arrow stream it loses its class.
    return isinstance(error, duckdb.InterruptException) or str(error).startswith("INTERRUPT")


def is_out_of_space(error: BaseException) -> bool:
    return any(words in str(error) for words in _NO_SPACE)


def is_write_conflict(error: BaseException) -> bool:
    """Whether another connection of this process has changed the same rows or table."""
    return isinstance(error, duckdb.TransactionException) and "conflict" in str(error).lower()


def is_checkpoint_blocked(error: BaseException | None) -> bool:
    return isinstance(error, duckdb.TransactionException) and "other write" in str(error)


def is_dependency(error: BaseException) -> bool:
    return isinstance(error, duckdb.DependencyException)


def is_read_only(error: BaseException) -> bool:
    first_line = str(error).partition("\n")[0]  # later lines may quote the statement
    return "read-only" in first_line
