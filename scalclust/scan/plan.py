"""The ranges of a scan and their order."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from scalclust.databases import View


@dataclass
class Plan:
    """Stored in the model file, so that a resumed run cuts the table as the first one did."""

    mode: str = "sequential"
    fraction: float = 1.0
    seed: int = 0
    estimated_rows: int | None = None
    may_read_part: bool = False  # if so, standard errors are kept

    # "whole" is one range; "address" cuts by page or row id, and "key" by the first key column.
    by: str = "whole"
    ranges: int = 1
    # The first range is open below and the last above. They are cut at `cuts`, or else evenly.
    low: int = 0
    step: int = 1
    cuts: list[Any] = field(default_factory=list)
    in_key_order: bool = False
    scattered: bool = False  # visited in a random order

    # Only rows with after < key <= up_to. If the scan reads the key, it finds up_to as it goes.
    after: Any = None
    up_to: Any = None
    reads_key: bool = False

    # The table's `Extent` when the scan began.
    high: int = 0
    layout: list[Any] = field(default_factory=list)
    writes: list[Any] = field(default_factory=list)

    @property
    def is_split(self) -> bool:
        return self.by != "whole"

    @cached_property
    def order(self) -> np.ndarray:
        """The ranges to read, first to last."""
        if not self.scattered:
            return np.arange(self.ranges)
        return spread_permutation(self.ranges, self.seed)[: math.ceil(self.ranges * self.fraction)]

    def conditions(self, view: View, visit: int | None = None) -> list[str]:
        """SQL that selects the scan's rows, or those of the `visit`-th range that it reads."""
        literal = view.database.dialect.literal
        key = view.database.dialect.quote(view.key[0].name) if view.key else ""
        found = []
        if self.after is not None:
            found.append(f"{key} > {literal(self.after)}")
        if self.up_to not in (None, view.highest_key) and not self.reads_key:
            found.append(f"{key} <= {literal(self.up_to)}{self._or_null(view, key)}")
        if visit is None or not self.is_split:
            return found
        index = int(self.order[visit])
        sql = key if self.by == "key" else view.database.address(view.relation)
        if index > 0:
            found.append(f"{sql} >= {self._cut(view, index)}")
        if index < self.ranges - 1:
            with_nulls = self._or_null(view, sql) if index == 0 and self.by == "key" else ""
            found.append(f"{sql} < {self._cut(view, index + 1)}{with_nulls}")
        return found

    def _or_null(self, view: View, key: str) -> str:
        is_primary = view.key[0].name in view.relation.primary_key
        return "" if is_primary and view.database.keys_are_never_null else f" OR {key} IS NULL"

    def _cut(self, view: View, index: int) -> str:
        value = self.cuts[index - 1] if self.cuts else self.low + index * self.step
        if isinstance(value, dict):
            value = bytes.fromhex(value["hex"])
        if self.by == "address":
            return view.database.address_literal(int(value))
        return view.database.dialect.literal(value)


def storable(key: Any) -> Any:
    """A key's value as JSON holds it. Databases compare a date or UUID with its text."""
    if isinstance(key, bytes | memoryview):
        return {"hex": bytes(key).hex()}
    return key if key is None or isinstance(key, int | float | str) else str(key)


def spread_permutation(count: int, seed: int) -> np.ndarray:
    """A random order of 0..count-1 whose every prefix is spread evenly over the whole.

    It halves the span again and again, alternating between halves from a random side. The coin
    flips come from a hash and not numpy's generator, whose streams may change between releases.
    """
    visits = np.arange(1 << max(count - 1, 0).bit_length(), dtype=np.uint64)
    places = np.ones_like(visits)  # the leading 1 tells nodes of different depths apart
    for depth in range(len(visits).bit_length() - 1):
        mixed = (places + np.uint64(seed << 32)) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ mixed >> 32) * np.uint64(0xBF58476D1CE4E5B9)
        places = places << 1 | (visits >> depth ^ mixed >> 63) & 1
    # Each range owns one place, and the spare places lie evenly among them.
    owners = np.full(len(visits), -1)
    owners[np.arange(count) * len(visits) // count] = np.arange(count)
    order = owners[places - len(visits)]
    return order[order >= 0]
