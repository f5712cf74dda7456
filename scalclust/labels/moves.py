"""How many rows go from each cluster to each, when new labels take the place of old ones."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

Pair = tuple[int, int | None]  # a row's old id, and its new one or None if it gets no label


@dataclass(frozen=True)
class Moves:
    """Only rows that had a label are counted. Two add up to one."""

    rows_by_pair: Counter[Pair] = field(default_factory=Counter)

    @classmethod
    def of(cls, counted: Iterable[tuple[Any, Any, Any]]) -> "Moves":
        """From rows of an old label, a new one and a count, as a GROUP BY gives them."""
        rows_by_pair: Counter[Pair] = Counter()
        for old, new, count in counted:
            old_id = _as_id(old)
            if old_id is not None:
                rows_by_pair[old_id, _as_id(new)] += int(count)
        return cls(rows_by_pair)

    def __add__(self, other: "Moves") -> "Moves":
        return Moves(self.rows_by_pair + other.rows_by_pair)

    @property
    def rows(self) -> int:
        return self.rows_by_pair.total()

    @property
    def moved(self) -> int:
        return sum(count for (old, new), count in self.rows_by_pair.items() if old != new)

    @property
    def share(self) -> float:
        return self.moved / self.rows if self.rows else 0.0

    def report(self) -> dict[str, Any]:
        """The JSON object `moves`."""
        pairs = sorted(self.rows_by_pair, key=lambda pair: (pair[0], pair[1] is None, pair[1]))
        return {
            "rows": self.rows,
            "moved": self.moved,
            "share": self.share,
            "pairs": [
                {"from": old, "to": new, "rows": self.rows_by_pair[old, new]} for old, new in pairs
            ],
        }


def _as_id(label: Any) -> int | None:
    """A column of the user's may hold its labels as text or floats, and anything else beside."""
    try:
        number = float(label)
    except (TypeError, ValueError):
        return None
    return int(number) if number >= 0 and number.is_integer() else None
