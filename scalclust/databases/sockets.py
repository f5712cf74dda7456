"""Giving up on a server that has stopped answering."""

import os
import socket
from contextlib import suppress

# The longest wait for a server to take a request to cancel a statement.
CANCEL_SECONDS = 2


def shut_down(descriptor: int) -> None:
    """Wakes a thread that is blocked on the socket, which closing it would not."""
    with suppress(OSError), socket.socket(fileno=os.dup(descriptor)) as duplicate:
        duplicate.shutdown(socket.SHUT_RDWR)
