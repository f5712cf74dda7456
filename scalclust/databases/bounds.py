"""Limits on the rows that are read, stated as data. A `View` turns them into SQL."""

from dataclasses import dataclass
from enum import Enum
from typing import Any


class Axis(Enum):
    """What rows are lined up by, so that they can be cut into ranges."""

    KEY = "key"  # the first column of the key
    ADDRESS = "address"  # where the row is stored: its page or row id


class Comparison(Enum):
    """How a row's value must compare with a bound's, as the SQL operator."""

    ABOVE = ">"
    AT_LEAST = ">="
    BELOW = "<"
    AT_MOST = "<="


@dataclass(frozen=True)
class Bound:
    """Keeps the rows that lie on one side of `value`."""

    axis: Axis
    comparison: Comparison
    value: Any
    keeps_null_keys: bool = False  # a comparison alone would leave those rows out
    column: str | None = None  # that takes the key's place
    avoids_index: bool = False  # which would give the rows in another order


# What a row must meet: a bound, SQL text, or None for nothing.
Condition = Bound | str | None
