"""The monitor's socket and thread. Until a browser connects, they are all that it costs."""

import secrets
import selectors
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scalclust.errors import ScalclustError
from scalclust.jobs.control import Control
from scalclust.web.end_notice import EndNotice

_LOOPBACK = "127.0.0.1"


@contextmanager
def monitor(control: Control, model_path: Path | None) -> Iterator[str]:
    """Serve the live page of `control.run`, and yield its URL."""
    token = secrets.token_urlsafe(24)
    end_notice = EndNotice()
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
        thread.join()
