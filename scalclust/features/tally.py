"""Counts of the rows that a fit has read, and of what was wrong with them."""

from dataclasses import dataclass, field

import numpy as np

from scalclust.features.encoding import Values
from scalclust.features.layout import Layout


@dataclass(frozen=True)
class Tally:
    rows_read: int = 0
    rows_used: int = 0  # the rest were skipped, for a missing value or a weight of 0
    nulls: dict[str, int] = field(default_factory=dict)  # by column
    unreadable: dict[str, int] = field(default_factory=dict)  # cells that were not numbers

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.rows_read + other.rows_read,
            self.rows_used + other.rows_used,
            summed(self.nulls, other.nulls),
            summed(self.unreadable, other.unreadable),
        )


def summed(first: dict[str, int], second: dict[str, int]) -> dict[str, int]:
    total = dict(first)
    for name, count in second.items():
        total[name] = total.get(name, 0) + count
    return total


def count_nulls(layout: Layout, values: Values) -> dict[str, int]:
    """The rows that lack a value, for each column that has any such rows."""
    counts = {}
    if values.missing is not None:
        for each in layout.numeric_inputs:
            span = layout.spans[each.name]
            if len(span) == 1:
                counts[each.name] = int(values.gap_counts[span[0]])
            else:  # a vector counts once, however many of its elements are missing
                counts[each.name] = int(values.missing[:, span].any(axis=1).sum())
    for name, (texts, codes) in zip(layout.categories, values.categories, strict=True):
        if None in texts:
            counts[name] = int((codes == texts.index(None)).sum())
    if layout.weight and values.weights is not None:
        counts[layout.weight] = int((~np.isfinite(values.weights)).sum())
    return {name: count for name, count in counts.items() if count}
