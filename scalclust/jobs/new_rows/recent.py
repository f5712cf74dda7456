"""The rows with the highest values of a --since-column.

More rows may come with the last date that was read, and a row may commit after one with a later
time. So a mark lists these rows, and the next update reads them again and takes the others.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scalclust.arrow import keep_rows
from scalclust.jobs.new_rows.hashing import text_hashes, value_hashes
from scalclust.jobs.new_rows.witnesses import hashes_by_key, keys_of
from scalclust.scan.growing import read_within
from scalclust.scan.naming import carried_text, naming_key
from scalclust.scan.plan import Since, at_least, at_most
from scalclust.store.marks import Recent, Witnesses
from scalclust.table import Batch, Field, Table

MOST_LISTED = 100_000  # about 1.6 MB of a model file


class Difference(NamedTuple):
    """From the rows that a mark lists."""

    late: int
    gone: int
    witnesses: dict[str, int]  # those among the rows, with the hashes of their present values


@dataclass(frozen=True)
class RecentRows:
    """Those that the source has now."""

    table: Table
    fields: Sequence[Field]
    since_column: str
    lowest: Any
    highest: Any
    key: str | None  # that tells them apart; without one their values do

    def read(self) -> Iterator[tuple[Batch, list[int]]]:
        """Each batch with the hashes of its rows. It carries the key, if there is one."""
        bounds = [at_most(self.since_column, self.highest)]
        if self.lowest is not None:
            bounds.append(at_least(self.since_column, self.lowest))
        carried = [carried_text(self.table, self.key)] if self.key else []
        for batch in filter(len, read_within(self.table, [*self.fields, *carried], bounds)):
            hashes = text_hashes(batch.carried[0]) if self.key else value_hashes(batch)
            yield batch, hashes.tolist()

    def unlisted(self, listed: Counter[int]) -> Iterator[Batch]:
        return (keep_rows(batch, _strike_off(hashes, listed)) for batch, hashes in self.read())

    def compared_with(self, then: Recent, witnesses: Witnesses) -> Difference:
        listed = Counter(then.hashes or [])
        known_keys = set(witnesses.keys if witnesses.column == self.key else [])
        late = 0
        met = []
        for batch, hashes in self.read():
            late += int(_strike_off(hashes, listed).sum())
            if known_keys:
                is_known = [key in known_keys for key in keys_of(batch)]
                met.append(keep_rows(batch, np.array(is_known, bool)))
        now = hashes_by_key(met, set(witnesses.hashes))
        if then.hashes is None:
            return Difference(max(late - then.rows, 0), max(then.rows - late, 0), now)
        return Difference(late, listed.total(), now)


def _strike_off(hashes: list[int], listed: Counter[int]) -> np.ndarray:
    """For each row, whether it was not on the list. Those that have gone are left on it."""
    is_unlisted = np.ones(len(hashes), bool)
    for place, each in enumerate(hashes):
        if listed[each]:
            listed[each] -= 1
            is_unlisted[place] = False
    return is_unlisted


def list_recent(table: Table, fields: Sequence[Field], since: Since) -> Recent:
    key = naming_key(table)
    recent = RecentRows(table, fields, since.column, since.recent_from, since.up_to, key)
    rows = 0
    listed: list[int] = []
    for batch, hashes in recent.read():
        rows += len(batch)
        if rows <= MOST_LISTED:
            listed += hashes
    kept = sorted(listed) if rows <= MOST_LISTED else None
    return Recent(since.recent_from, rows, key, kept, since.nulls)
