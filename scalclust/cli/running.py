"""Errors, signals, warnings and exit statuses, for every command."""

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

from scalclust.cli.flags import option
from scalclust.cli.text import printable
from scalclust.errors import OptionError, ScalclustError

if TYPE_CHECKING:
    from scalclust.jobs.control import Control

FAILED, WRONG_USAGE, BY_SIGNAL = 1, 2, 128


class Signals:
    """During a scan the first signal asks it to save and end. Any other interrupts at once."""

    def __init__(self) -> None:
        self.number: int | None = None
        self.control: Control | None = None

    def handle(self, number: int, frame: FrameType | None) -> None:
        is_first, self.number = self.number is None, number
        if not (is_first and self.control and self.control.is_working):
            raise KeyboardInterrupt
        self.control.stop()


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.levelno >= logging.WARNING and not getattr(record, "plain", False)
        # sys.stderr itself, which a progress bar replaces in order to stay below the message.
        print(
            "Warning: " * is_warning + printable(record.getMessage()), file=sys.stderr, flush=True
        )


def command_body(function: Callable[..., None]) -> Callable[..., None]:
    @option("--debug", is_flag=True, group="Output", help="Show a traceback with an error.")
    @functools.wraps(function)
    def guarded(debug: bool, **values: Any) -> None:
        signals = click.get_current_context().obj = Signals()
        try:
            with _handling(signals), _logging(quiet=bool(values.get("quiet"))):
                function(**values)
        except KeyboardInterrupt:
            click.echo("Interrupted. Nothing was left half written.", err=True)
            sys.exit(BY_SIGNAL + (signals.number or signal.SIGINT))
        except BrokenPipeError:
            raise
        except Exception as error:
            if debug:
                raise
            click.echo(f"Error: {printable(_explanation(error, values.get('dsn')))}", err=True)
            sys.exit(WRONG_USAGE if isinstance(error, OptionError) else FAILED)
        if signals.number:
            sys.exit(BY_SIGNAL + signals.number)

    return guarded


def _explanation(error: Exception, dsn: str | None) -> str:
    if isinstance(error, ScalclustError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Lower --buffer."
    from scalclust.databases.urls import scrub

    text = scrub(str(error).partition("\n")[0], dsn or os.environ.get("SCALCLUST_DSN", ""))
    return f"Unexpected {type(error).__name__}: {text}. Run again with --debug to see where."


@contextmanager
def _handling(signals: Signals) -> Iterator[None]:
    before = {
        number: signal.signal(number, signals.handle) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _logging(quiet: bool) -> Iterator[None]:
    log, handler = logging.getLogger("scalclust"), _ToStandardError()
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
    control = click.get_current_context().obj.control = Control()
    token = steering.set(control)
    try:
        yield
    finally:
        steering.reset(token)
