"""Write labels in short transactions, and come back for the rows that others held."""

import math
import time
from collections import Counter, deque
from collections.abc import Sequence
from typing import NamedTuple

from scalclust.databases.pace import Pace
from scalclust.databases.patcher import Holding, Patch, Patcher
from scalclust.databases.write_session import BlockedWrite, TimedOutWrite
from scalclust.labels.column_update import not_taken
from scalclust.labels.patience import Patience

# A batch is made smaller than was asked if it takes more than a fraction of these seconds.
_SHORT_SECONDS = 2.0
_MOST_PASSED_OVER = 100_000  # rows kept in memory; with more, reading waits
_SECONDS_BETWEEN_RETURNS = 1.0  # to the rows that were passed over, while there are others to do


def short_pace(limit: float | None, most_rows: int) -> Pace:
    """For work that others may be waiting for. `limit` is the server's, on a statement."""
    return Pace(min(limit or math.inf, _SHORT_SECONDS), most_rows)


class _Outcome(NamedTuple):
    """Of one transaction."""

    changed: int
    passed_over: list[Patch]
    vanished: list[Patch]


class PatchQueue:
    def __init__(self, patcher: Patcher, batch_rows: int) -> None:
        self._patcher = patcher
        self._pace = short_pace(patcher.writer.cutter.limit, batch_rows)
        # Lower after a batch that met a lock which could not be passed over, to find its row.
        self._most_rows = self._batch_rows = batch_rows
        self._passed_over: list[Patch] = []
        self._returned_at = time.monotonic()
        self._has_taken_rows = False  # in the latest transaction
        # Whether a transaction that failed may have left labels all the same.
        self.is_in_doubt = False
        self._can_roll_back = patcher.writer.can_roll_back(patcher.table)
        self.changed = 0  # rows whose new labels are committed
        self.vanished: Counter[int | None] = Counter()  # by the label that they were to get

    def write(self, patches: list[Patch]) -> None:
        """All that can be written now. The rest are kept."""
        if time.monotonic() - self._returned_at > _SECONDS_BETWEEN_RETURNS:
            patches, self._passed_over = self._passed_over + patches, []
            self._returned_at = time.monotonic()
        self._passed_over += self._go_through(patches)
        self.finish(leaving=_MOST_PASSED_OVER)

    def finish(self, leaving: int = 0) -> None:
        """Raises if the rows that are left stay locked."""
        patience = Patience(self._patcher)
        while (before := len(self._passed_over)) > leaving:
            first, *others = self._passed_over
            self._passed_over = self._go_through(others) + self._queue_for(first)
            if len(self._passed_over) < before:
                patience.renew()
                continue
            self._check_allowed()
            patience.wait(f"{before:,} rows of {self._patcher.table.name}")

    def _go_through(self, patches: Sequence[Patch]) -> list[Patch]:
        """Try each row once, and return those that others held."""
        patience, waiting, held = Patience(self._patcher), deque(patches), []
        while waiting:
            size = min(self._pace.rows, self._most_rows, len(waiting))
            batch = [waiting.popleft() for _ in range(size)]
            try:
                held += self._commit(batch)
            except TimedOutWrite:
                if size == 1:
                    raise
                self._pace.retreat()
                self._most_rows = size // 2
                waiting.extendleft(reversed(batch))
            except BlockedWrite:
                if self._has_taken_rows and size == 1:
                    held += batch
                else:
                    waiting.extendleft(reversed(batch))
                if self._has_taken_rows:
                    self._most_rows = max(size // 2, 1)
                patience.wait(self._patcher.table.name)
            else:
                self._most_rows = min(self._most_rows * 2, self._batch_rows)
                patience.renew()
        return held

    def _queue_for(self, patch: Patch) -> list[Patch]:
        try:
            return self._commit([patch], queueing=True)
        except BlockedWrite:
            return [patch]
        except TimedOutWrite:
            if self._has_taken_rows:
                raise
            return [patch]  # the limit on a statement came before the one on a wait

    def _commit(self, batch: list[Patch], *, queueing: bool = False) -> list[Patch]:
        """One transaction. Returns the rows that it passed over."""
        patcher = self._patcher
        patcher.writer.statements.clear()  # or memory would grow with the rows
        self._has_taken_rows = False
        started = time.monotonic()
        with patcher.transaction():
            self.is_in_doubt = not self._can_roll_back
            if queueing:
                patcher.wait_for(batch[0])
            outcome = self._apply(batch)
            self.is_in_doubt = True  # the answer to a COMMIT can be lost
        self.changed += outcome.changed
        self.is_in_doubt = False
        self.vanished.update(patch.label for patch in outcome.vanished)
        seconds = time.monotonic() - started
        if not queueing:
            self._pace.took(seconds)
        time.sleep(patcher.rest(seconds))
        return outcome.passed_over

    def _apply(self, batch: list[Patch]) -> _Outcome:
        patcher = self._patcher
        taken = patcher.take(batch)
        others = _without(batch, taken)
        passed_over = patcher.find(others, Holding.OLD_VALUE)
        settled = _without(others, passed_over)
        vanished = _without(settled, patcher.find(settled, Holding.ANYTHING))
        if taken:
            self._has_taken_rows = True
            labelled = patcher.count_labelled(taken, patcher.update(taken))
            if labelled < len(taken):
                raise not_taken(len(taken) - labelled, patcher.table, patcher.column)
        patcher.check_locators()
        return _Outcome(len(taken), passed_over, vanished)

    def _check_allowed(self) -> None:
        """A row that may not be updated looks like one that is locked."""
        patcher = self._patcher
        try:
            with patcher.transaction():
                forbidden = patcher.count_forbidden(self._passed_over[: self._pace.rows])
        except BlockedWrite:
            return
        if forbidden:
            raise not_taken(forbidden, patcher.table, patcher.column)


def _without(patches: list[Patch], some: list[Patch]) -> list[Patch]:
    if len(some) == len(patches):
        return []
    left_out = set(some)
    return [patch for patch in patches if patch not in left_out]
