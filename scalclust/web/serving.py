"""The monitor's socket and thread. Until a browser connects, they are all that it costs."""

import logging
import math
import os
import secrets
import selectors
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scalclust.errors import OptionError, ScalclustError
from scalclust.jobs.control import Control
from scalclust.web.end_notice import EndNotice

log = logging.getLogger("scalclust")

_LOOPBACK = "127.0.0.1"
_WAIT_VARIABLE = "SCALCLUST_MONITOR_WAIT"
_PERSONS_SECONDS, _SCRIPTS_SECONDS = 30, 5
_MOST_SECONDS = 86_400


def opening_seconds() -> float:
    """How long after it has printed the URL a run that is over still waits for its page."""
    text = os.environ.get(_WAIT_VARIABLE)
    if not text:
        is_attended = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
        return _PERSONS_SECONDS if is_attended else _SCRIPTS_SECONDS
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds <= _MOST_SECONDS:
        raise OptionError(
            f"{_WAIT_VARIABLE} cannot be {text!r}. Give seconds, from 0 to {_MOST_SECONDS:,}."
        )
    return seconds


@contextmanager
def monitor(control: Control, model_path: Path | None, wait: float = 0) -> Iterator[str]:
    """Serve the live page of `control.run`, and yield its URL. For `wait` see `opening_seconds`."""
    token = secrets.token_urlsafe(24)
    end_notice = EndNotice(wait)
    try:
        listener = socket.create_server((_LOOPBACK, 0))
    except OSError as error:
        raise ScalclustError(
            f"The monitor cannot listen on {_LOOPBACK}: {error.strerror}. Leave out --monitor."
        ) from error
    port = listener.getsockname()[1]
    model_path = model_path and model_path.absolute()
    # Closing `ringer` wakes the thread, which then ends.
    alarm, ringer = socket.socketpair()

    def serve() -> None:
        with listener, alarm, selectors.DefaultSelector() as selector:
            selector.register(listener, selectors.EVENT_READ)
            selector.register(alarm, selectors.EVENT_READ)
            server = None
            while all(key.fileobj is listener for key, _ in selector.select()):
                if server is None:
                    from scalclust.web.application import Application
                    from scalclust.web.wsgi import Server

                    server = Server(
                        listener, Application(control, model_path, end_notice, token, port)
                    )
                server.handle_request()

    thread = threading.Thread(target=serve, name="scalclust-monitor", daemon=True)
    thread.start()
    failed = True
    try:
        yield f"http://{_LOOPBACK}:{port}/?token={token}"
        failed = False
    finally:
        with ringer:
            end_notice.announce(failed)
            if not (failed or control.stopping):
                _await_new_page(end_notice, control)
            end_notice.await_open_pages()
        thread.join()


def _await_new_page(end_notice: EndNotice, control: Control) -> None:
    """The work is done, so an interrupt ends only the wait."""
    try:
        if seconds := math.ceil(end_notice.seconds_to_wait):
            log.warning(
                "Done. Waiting up to %d s for the monitor's page to be opened; Ctrl-C skips that.",
                seconds,
                extra={"plain": True},
            )
        end_notice.await_new_page()
    except KeyboardInterrupt:
        control.has_skipped_wait = True
