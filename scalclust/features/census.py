"""What a labelling pass finds in its input, and whether that still suits the model.

A `Census` is taken of each batch. Two add up to one, in any order and in any process, and its size
depends only on the number of columns.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from scalclust.features.encoding import Values
from scalclust.features.layout import Feature, Layout, Role
from scalclust.features.tally import Tally, count_nulls, summed

# Fewer rows than this are never worth a warning, and nor is a smaller rise in their share.
_FEWEST_ROWS = 6
_LEAST_RISE = 0.01
# A share is well above another at this multiple of it, or at this much more.
_LARGE_FACTOR = 2
_LARGE_RISE = 0.2
# A rise of fewer standard errors than this may be chance.
_STANDARD_ERRORS = 3
_EXAMPLE_CHARACTERS = 40


@dataclass(frozen=True)
class Census:
    """Each dict is by column, and lacks the columns that have no such row."""

    rows: int = 0
    nulls: dict[str, int] = field(default_factory=dict)
    unreadable: dict[str, int] = field(default_factory=dict)  # the nulls that were not numbers
    unseen: dict[str, int] = field(default_factory=dict)  # rows with a category that is new
    examples: dict[str, str] = field(default_factory=dict)  # the least unseen value

    @classmethod
    def of(cls, layout: Layout, values: Values, unreadable: dict[str, int]) -> "Census":
        unseen, examples = {}, {}
        for name, (texts, codes) in zip(layout.categories, values.categories, strict=True):
            new = {
                code: text
                for code, text in enumerate(texts)
                if text is not None and Feature(name, Role.LEVEL, text) not in layout.place
            }
            if new:
                rows_by_code = np.bincount(codes, minlength=len(texts))
                unseen[name] = int(rows_by_code[list(new)].sum())
                examples[name] = min(new.values())[:_EXAMPLE_CHARACTERS]
        return cls(len(values), count_nulls(layout, values), unreadable, unseen, examples)

    def __add__(self, other: "Census") -> "Census":
        examples = dict(self.examples)
        for name, text in other.examples.items():
            examples[name] = min(text, examples.get(name, text))
        return Census(
            self.rows + other.rows,
            summed(self.nulls, other.nulls),
            summed(self.unreadable, other.unreadable),
            summed(self.unseen, other.unseen),
            examples,
        )

    def warnings(self, fit: Tally, known_nulls: dict[str, int] | None = None) -> list[str]:
        """One for each way in which a column has moved well away from the rows of the fit.

        `known_nulls` are expected among the rows whatever their number.
        """
        found = []
        for name, count in self.unseen.items():
            if count >= max(_FEWEST_ROWS, _LEAST_RISE * self.rows):
                found.append(self._about_unseen(name))
        for name, count in self.nulls.items():
            known = min((known_nulls or {}).get(name, 0), count)
            in_fit = fit.nulls.get(name, 0)
            if _is_well_above(count - known, self.rows - known, in_fit, fit.rows_read):
                found.append(self._about_nulls(name, in_fit / fit.rows_read))
        return found

    def _about_unseen(self, name: str) -> str:
        return (
            f"Column {name!r} has a value that the model never saw, such as "
            f"{self.examples[name]!r}, in {self._share(self.unseen[name])}. "
            "Check the source, or fit again."
        )

    def _about_nulls(self, name: str, share_in_fit: float) -> str:
        state = "missing or not a number" if name in self.unreadable else "missing"
        return (
            f"Column {name!r} is {state} in {self._share(self.nulls[name])}, "
            f"against {share_in_fit:.1%} in the fit. Check the source, or fit again."
        )

    def _share(self, count: int) -> str:
        return f"{count:,} of {self.rows:,} rows ({count / self.rows:.1%})"


def _is_well_above(count: int, rows: int, count_in_fit: int, rows_in_fit: int) -> bool:
    """Whether the first share is above the second by much, and by more than chance."""
    if count < _FEWEST_ROWS or not rows_in_fit:
        return False
    share, share_in_fit = count / rows, count_in_fit / rows_in_fit
    rise = share - share_in_fit
    is_large = share >= _LARGE_FACTOR * share_in_fit or rise >= _LARGE_RISE
    pooled = (count + count_in_fit) / (rows + rows_in_fit)
    standard_error = math.sqrt(pooled * (1 - pooled) * (1 / rows + 1 / rows_in_fit))
    return is_large and rise >= max(_LEAST_RISE, _STANDARD_ERRORS * standard_error)
