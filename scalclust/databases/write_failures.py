"""The cause and the fix, for failures that writing meets in every database."""


def no_space(message: str) -> str:
    return f"The database has run out of space ({message}). Free some, and run it again."


def read_only(message: str) -> str:
    return (
        f"The database is read-only ({message}). "
        "Connect to one that takes writes, or write a file with --output."
    )
