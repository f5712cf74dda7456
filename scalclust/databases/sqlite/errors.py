"""What SQLite's errors mean, told by the names of their result codes."""

# A statement that SQLite understands but cannot carry out, such as one with an unknown column.
REFUSED = "SQLITE_ERROR"
NOT_A_DATABASE = "SQLITE_NOTADB"
INTERRUPTED = "SQLITE_INTERRUPT"
NO_MEMORY = "SQLITE_NOMEM"
DAMAGED_PREFIXES = ("SQLITE_CORRUPT", "SQLITE_IOERR")
NO_SPACE = ("SQLITE_FULL", "SQLITE_IOERR_WRITE")
# An extended code adds a word to one of these, as in SQLITE_BUSY_SNAPSHOT.
LOCKED_PREFIXES = ("SQLITE_BUSY", "SQLITE_LOCKED")
READ_ONLY_PREFIX = "SQLITE_READONLY"


def code_of(error: BaseException | None) -> str:
    """Empty for an error that did not come from SQLite itself."""
    return getattr(error, "sqlite_errorname", "")
