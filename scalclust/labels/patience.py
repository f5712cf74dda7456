"""How long a write that gives way goes on trying."""

import time
from collections.abc import Callable
from typing import TypeVar

from scalclust.databases.patcher import Patcher
from scalclust.databases.write_session import BlockedWrite
from scalclust.errors import WriteError

Result = TypeVar("Result")
# It keeps no one waiting meanwhile, so it can afford this many times --lock-timeout.
LOCK_TIMEOUTS = 6


class Patience:
    """It runs out when nothing has been achieved for too long."""

    def __init__(self, patcher: Patcher) -> None:
        self._patcher = patcher
        self.seconds = LOCK_TIMEOUTS * patcher.writer.database.lock_timeout
        self.renew()

    def renew(self) -> None:
        self.tries = 0
        self._deadline = time.monotonic() + self.seconds

    def wait(self, locked: str) -> None:
        """Pause before another try at what is `locked`, or give up."""
        if time.monotonic() > self._deadline:
            raise WriteError(
                f"Other sessions kept {locked} locked for {self.seconds:g} s. "
                "Look for a transaction that was left open, or raise --lock-timeout."
            )
        self.tries += 1
        time.sleep(self._patcher.pause(self.tries))

    def until_done(self, action: Callable[[], Result]) -> Result:
        """For a change of the table's definition."""
        while True:
            try:
                return action()
            except BlockedWrite:
                self.wait(self._patcher.table.name)
