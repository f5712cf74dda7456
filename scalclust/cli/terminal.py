"""Printing, in a locale that may lack some of the characters.

Words for a person show such a character as an escape. SQL must mean what it meant, so it is written
as UTF-8 instead.
"""

import codecs
import io
import logging
import os
import sys


def prepare_for_locale() -> None:
    """Called once, as the process starts."""
    if codecs.lookup(sys.getfilesystemencoding()).name == "ascii" and not sys.flags.utf8_mode:
        _restart_in_utf8_mode()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # as standard error has it


def _restart_in_utf8_mode() -> None:
    """In ASCII, Python garbles other names in the arguments, and cannot open files that have them.

    Its UTF-8 mode cures both, and can be chosen only as it starts. Output stays in ASCII.
    """
    if "utf8" in sys._xoptions:  # the user has turned it off by name
        return
    environment = {"PYTHONIOENCODING": "ascii", **os.environ}
    os.execve(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]], environment)


def can_print(text: str) -> bool:
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except UnicodeEncodeError:
        return False
    return True


def say(text: str) -> None:
    print(text, flush=True)


def say_aside(text: str) -> None:
    # sys.stderr as it is now, since a progress bar replaces it in order to stay below the text.
    print(text, file=sys.stderr, flush=True)


def print_sql(sql: str) -> None:
    """Character for character. `click.echo` would take out what looks like a colour code."""
    if can_print(sql):
        say(sql)
        return
    logging.getLogger("scalclust").warning(
        "The SQL has characters that %s lacks, so it is written in UTF-8.", sys.stdout.encoding
    )
    sys.stdout.flush()
    sys.stdout.buffer.write(f"{sql}\n".encode(errors="surrogateescape"))
    sys.stdout.buffer.flush()
