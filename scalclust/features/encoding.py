"""Turn batches into rows of features."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from scalclust import limits
from scalclust.arrow import dictionary
from scalclust.errors import DataError
from scalclust.features.layout import Feature, Layout, Role
from scalclust.kernels.machine import chunks
from scalclust.table import BATCH_VALUES, Batch
from scalclust_ext import gaps


@dataclass
class Values:
    """A batch after the steps that need nothing from other rows."""

    numbers: np.ndarray
    missing: np.ndarray | None  # None when no number is missing
    categories: list[tuple[list[str | None], np.ndarray]]  # values, and each row's index into them
    weights: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.numbers)

    @cached_property
    def gap_counts(self) -> np.ndarray:
        counts = np.zeros(self.numbers.shape[1], np.intp)
        if self.missing is not None:
            gaps.count_gaps(self.missing.view(np.uint8), counts)
        return counts

    def __getitem__(self, rows: slice | np.ndarray) -> "Values":
        return Values(
            self.numbers[rows],
            None if self.missing is None else self.missing[rows],
            [(texts, codes[rows]) for texts, codes in self.categories],
            None if self.weights is None else self.weights[rows],
        )


@dataclass
class Tally:
    rows_read: int = 0
    rows_used: int = 0
    nulls: dict[str, int] = field(default_factory=dict)
    unreadable: dict[str, int] = field(default_factory=dict)

    def add(self, other: "Tally") -> None:
        self.rows_read += other.rows_read
        self.rows_used += other.rows_used
        for ours, theirs in ((self.nulls, other.nulls), (self.unreadable, other.unreadable)):
            for name, count in theirs.items():
                ours[name] = ours.get(name, 0) + count


def prepare(layout: Layout, batch: Batch) -> Values:
    """`batch` holds `layout.fields(...)`."""
    numbers = np.ascontiguousarray(batch.numbers)
    missing = None if gaps.all_finite(numbers) else ~np.isfinite(numbers)
    if any(each.log for each in layout.inputs):
        logged = layout.spread_over_numbers("log")
        numbers = numbers.copy()
        numbers[:, logged] = np.copysign(np.log1p(np.abs(numbers[:, logged])), numbers[:, logged])
    if layout.cosine:
        numbers = unit_rows(numbers if missing is None else np.where(missing, 0, numbers))
    categories = [dictionary(array) for array in batch.arrays]
    return Values(numbers, missing, categories, batch.weights)


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Each row divided by its length. A row of zeros stays as it is."""
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return rows / np.where(lengths > 0, lengths, 1)[:, None]


def count_nulls(layout: Layout, values: Values) -> dict[str, int]:
    counts = {}
    if values.missing is not None:
        for name, span in layout.spans.items():
            if name not in layout.categories:
                by_row = values.missing[:, span].any(axis=1).sum() if len(span) > 1 else None
                counts[name] = int(values.gap_counts[span[0]] if by_row is None else by_row)
    for name, (texts, codes) in zip(layout.categories, values.categories, strict=True):
        counts[name] = int((codes == texts.index(None)).sum()) if None in texts else 0
    if layout.weight and values.weights is not None:
        counts[layout.weight] = int((~np.isfinite(values.weights)).sum())
    return {name: count for name, count in counts.items() if count}


def with_first_values(layout: Layout, values: Values) -> Layout:
    """A number's first value fills in for it until the engine knows the mean."""
    if layout.seen.all() or not len(values):
        return layout
    present = np.ones(values.numbers.shape, bool) if values.missing is None else ~values.missing
    new = np.flatnonzero(~layout.seen & present.any(axis=0))
    if not new.size:
        return layout
    fill, seen = layout.fill.copy(), layout.seen.copy()
    fill[new], seen[new] = values.numbers[present[:, new].argmax(axis=0), new], True
    return replace(layout, fill=fill, seen=seen)


def complete_rows(layout: Layout, values: Values) -> np.ndarray | None:
    """Which rows the --nulls policy keeps, or None for all.

    A column that the user did not name counts only once it has had a value.
    """
    if layout.nulls == "mean" or values.missing is None:
        return None
    missing = values.missing & (layout.seen | layout.spread_over_numbers("named"))
    if layout.nulls == "error" and missing.any():
        raise missing_value(layout.features[int(missing.any(axis=0).argmax())].column)
    kept: np.ndarray = ~missing.any(axis=1)
    return kept


def weighted_rows(layout: Layout, weights: np.ndarray) -> np.ndarray:
    known = np.isfinite(weights)
    if layout.nulls == "error" and not known.all():
        raise missing_value(str(layout.weight))
    if (weights[known] < 0).any():
        raise DataError(
            f"The weight {layout.weight!r} is negative in some rows. Leave them out with --where."
        )
    if (weights[known] > limits.MAX_WEIGHT).any():
        raise DataError(
            f"The weight {layout.weight!r} is beyond {limits.MAX_WEIGHT:g}. Scale it down."
        )
    kept: np.ndarray = known & (weights > 0)
    return kept


def missing_value(column: str) -> DataError:
    return DataError(
        f"Column {column!r} has a missing value, and --nulls is error. "
        "Use --nulls mean or --nulls skip, or leave the column out."
    )


def grown(layout: Layout, values: Values, max_categories: int) -> Layout:
    """The layout with features for any category values and gaps that it has not met."""
    new = []
    for name, (texts, codes) in zip(layout.categories, values.categories, strict=True):
        used = np.flatnonzero(np.bincount(codes, minlength=len(texts)))
        new += [Feature(name, Role.LEVEL, texts[code]) for code in used[: max_categories + 2]]
    if values.missing is not None and layout.nulls == "mean":
        holed = np.flatnonzero(values.gap_counts)
        new += [layout.features[index]._replace(role=Role.MISSING) for index in holed]
    return check_categories(layout.extended(new), max_categories)


def check_categories(layout: Layout, max_categories: int) -> Layout:
    for name in layout.categories:
        has_null = Feature(name, Role.LEVEL, None) in layout.place
        if len(layout.spans[name]) - has_null > max_categories:
            raise DataError(
                f"Column {name!r} has more than {max_categories} different values. "
                "Raise --max-categories, group the values in a view, or leave the column out."
            )
    return layout


def encode(layout: Layout, values: Values) -> Iterator[tuple[slice, np.ndarray]]:
    """The features of slices of the rows. A category value that the layout lacks is all zeros."""
    width, numbers = len(layout.features), layout.numbers
    if values.missing is None and width == numbers:
        yield slice(0, len(values)), values.numbers
        return
    places = [
        np.array([layout.place.get(Feature(name, Role.LEVEL, text), -1) for text in texts], np.intp)
        for name, (texts, _) in zip(layout.categories, values.categories, strict=True)
    ]
    flagged, flags = layout.flags
    for part in chunks(len(values), BATCH_VALUES // max(width, 1)):
        some = values[part]
        rows = np.zeros((len(some), width))
        if some.missing is None:
            rows[:, :numbers] = some.numbers
        else:
            gaps.fill_gaps(
                some.numbers, some.missing.view(np.uint8), layout.fill, flagged, flags, rows
            )
        for place, (_, codes) in zip(places, some.categories, strict=True):
            known = np.flatnonzero(place[codes] >= 0)
            rows[known, place[codes[known]]] = 1
        yield part, rows
