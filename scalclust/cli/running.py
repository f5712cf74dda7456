"""Errors, signals, warnings and exit statuses, for every command.

The library raises errors and writes to a logger, and leaves the process alone. `command_body` puts
a command's process around it: an error becomes one line and an exit status, the log goes to
standard error, and SIGINT and SIGTERM stop a scan so that it can be resumed.
"""

import functools
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import TYPE_CHECKING, Any

import click

from scalclust.cli.flags import OUTPUT, option
from scalclust.cli.terminal import say_aside
from scalclust.cli.text import printable
from scalclust.errors import GateError, OptionError, ScalclustError

if TYPE_CHECKING:
    from scalclust.jobs.control import Control

# Exit statuses.
FAILED = 1
WRONG_USAGE = 2
GATE_TRIPPED = 3
BY_SIGNAL = 128  # plus the signal's number, as a shell reports it


class Signals:
    """During a scan the first signal asks it to save and end. Any other interrupts at once."""

    def __init__(self) -> None:
        self.number: int | None = None  # of the latest signal
        self.control: Control | None = None  # set by a command that scans

    def handle(self, number: int, frame: FrameType | None) -> None:
        is_first = self.number is None
        self.number = number
        if is_first and self.control and self.control.is_working:
            self.control.stop()
        else:
            raise KeyboardInterrupt


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        text = printable(record.getMessage())
        # A plain record, such as the monitor's address, has a warning's level only to pass --quiet.
        is_plain = getattr(record, "plain", False)
        if record.levelno >= logging.WARNING and not is_plain:
            text = f"Warning: {text}"
        say_aside(text)


def command_body(function: Callable[..., None]) -> Callable[..., None]:
    """Give a command --debug, and handle its errors, signals and log."""

    @option("--debug", is_flag=True, group=OUTPUT, help="Show a traceback with an error.")
    @functools.wraps(function)
    def guarded(debug: bool, **values: Any) -> None:
        signals = Signals()
        click.get_current_context().obj = signals  # where `scanning` finds them
        quiet = bool(values.get("quiet"))
        try:
            with _handling(signals), _logging(quiet):
                function(**values)
        except KeyboardInterrupt as interrupt:
            say_aside(f"Interrupted. {str(interrupt) or 'Nothing was left half written.'}")
            sys.exit(BY_SIGNAL + (signals.number or signal.SIGINT))
        except BrokenPipeError:
            raise  # the reader has gone, as `head` does, and click ends quietly
        except GateError as error:
            say_aside(f"Stopped: {printable(str(error))}")
            sys.exit(GATE_TRIPPED)
        except Exception as error:
            if debug:
                raise
            explanation = _explanation(error, values.get("dsn"))
            say_aside(f"Error: {printable(explanation)}")
            sys.exit(WRONG_USAGE if isinstance(error, OptionError) else FAILED)
        # A scan that a signal stopped has ended in good order, but its work is not done.
        if signals.number:
            sys.exit(BY_SIGNAL + signals.number)

    return guarded


def _explanation(error: Exception, dsn: str | None) -> str:
    if isinstance(error, ScalclustError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Lower --buffer."
    from scalclust.databases.urls import scrub

    # A driver's own message may quote the password.
    first_line = str(error).partition("\n")[0]
    text = scrub(first_line, dsn or os.environ.get("SCALCLUST_DSN", ""))
    return f"Unexpected {type(error).__name__}: {text}. Run again with --debug to see where."


@contextmanager
def _handling(signals: Signals) -> Iterator[None]:
    earlier_handlers = {}
    for number in (signal.SIGINT, signal.SIGTERM):
        earlier_handlers[number] = signal.signal(number, signals.handle)
    try:
        yield
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler)


@contextmanager
def _logging(quiet: bool) -> Iterator[None]:
    log = logging.getLogger("scalclust")
    handler = _ToStandardError()
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextmanager
def scanning() -> Iterator[None]:
    """Ready the process for the scan that runs inside, and let a signal stop it."""
    from scalclust.api.session import steering
    from scalclust.cli.allocator import keep_freed_memory
    from scalclust.jobs.control import Control

    keep_freed_memory()
    control = Control()
    signals: Signals = click.get_current_context().obj
    signals.control = control
    token = steering.set(control)
    try:
        yield
        if control.has_skipped_wait:
            signals.number = None
    finally:
        steering.reset(token)
