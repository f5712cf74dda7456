"""Find out whether others are writing to a table, from what they do while we look."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from scalclust.databases.relation import RelationName

if TYPE_CHECKING:
    from scalclust.databases.writer import Writer

_LOOK_SECONDS = 0.02


class Lookout:
    """It is made before the labels' transaction, and asked again once they are staged."""

    def __init__(self, writer: "Writer", table: RelationName) -> None:
        self.writer = writer
        self.table = table
        self.started = time.monotonic()

    def sees_writers_at_first(self) -> bool:
        return False

    def has_seen_writers(self) -> bool:
        return False

    def watch(self, sign: Callable[[], bool], seconds: float, company: Callable[[], bool]) -> bool:
        """Whether the sign shows now, or before `seconds` have passed since the start.

        It waits only while there is `company` that could be writing.
        """
        while not sign():
            if time.monotonic() - self.started > seconds or not company():
                return False
            time.sleep(_LOOK_SECONDS)
        return True
