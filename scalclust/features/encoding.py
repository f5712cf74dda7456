"""Turn batches into rows of features.

It takes two steps. `prepare` does what needs nothing from other rows, such as logarithms. `encode`
then imputes missing numbers and spreads categories over their levels. Between the two, a fit looks
at the values to see whether the layout must grow; see `admission`.

`features.sql` does the same in SQL, and the two must agree.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scalclust.arrow import dictionary
from scalclust.errors import DataError
from scalclust.features.layout import Feature, Layout, Role
from scalclust.features.matching import Matcher, matcher_for
from scalclust.features.units import treated, treated_gaps
from scalclust.kernels.machine import chunks, parallel
from scalclust.table import BATCH_VALUES, Batch
from scalclust_ext import gaps

_TREATED_VALUES = BATCH_VALUES // 2  # in one task


class Coded(NamedTuple):
    """One category column of a batch."""

    texts: list[str | None]  # its distinct values
    codes: np.ndarray  # each row's index into them


@dataclass
class Values:
    """A batch after `prepare`."""

    numbers: np.ndarray
    missing: np.ndarray | None  # marks the gaps in `numbers`; None when there are none
    categories: list[Coded]
    weights: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.numbers)

    @cached_property
    def gap_counts(self) -> np.ndarray:
        """For each number, the rows that lack it."""
        counts = np.zeros(self.numbers.shape[1], np.intp)
        if self.missing is not None:
            gaps.count_gaps(self.missing.view(np.uint8), counts)
        return counts

    def __getitem__(self, rows: slice | np.ndarray) -> "Values":
        return Values(
            self.numbers[rows],
            None if self.missing is None else self.missing[rows],
            [Coded(texts, codes[rows]) for texts, codes in self.categories],
            None if self.weights is None else self.weights[rows],
        )


def prepare(layout: Layout, batch: Batch) -> Values:
    """`batch` holds `layout.fields(...)`. NaN and infinities count as missing."""
    numbers = np.ascontiguousarray(batch.numbers)
    missing = None if gaps.all_finite(numbers) else ~np.isfinite(numbers)
    if layout.treated:
        numbers = _treated_on_threads(layout, numbers)
    if missing is not None:
        missing = treated_gaps(layout, missing)
    if layout.cosine:
        numbers, missing = _directions(numbers, missing)
    return Values(numbers, missing, coded_categories(layout, batch), batch.weights)


def _treated_on_threads(layout: Layout, numbers: np.ndarray) -> np.ndarray:
    features = np.empty((len(numbers), layout.number_count))
    parts = chunks(len(numbers), _TREATED_VALUES // numbers.shape[1])
    parallel(lambda part: treated(layout, numbers[part], out=features[part]), parts)
    return features


def coded_categories(layout: Layout, batch: Batch) -> list[Coded]:
    """With each value spelled as the layout has it, or will have."""
    categories = [Coded(*dictionary(array)) for array in batch.arrays]
    for index, column in enumerate(batch.array_columns):
        fitted = layout.category_inputs[index]
        matcher = matcher_for(fitted, column, layout.levels[fitted.name])
        categories[index] = _respelled(categories[index], matcher)
    return categories


def _respelled(coded: Coded, matcher: Matcher) -> Coded:
    texts = [None if text is None else matcher.level_of(text) for text in coded.texts]
    code_of = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    if len(code_of) == len(texts):
        return Coded(texts, coded.codes)
    new_codes = np.array([code_of[text] for text in texts], np.int32)
    return Coded(list(code_of), new_codes[coded.codes])


def _directions(
    numbers: np.ndarray, missing: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Rows of length 1, and their gaps. A row of zeros has no direction, and so is all gaps."""
    if missing is not None:
        numbers = np.where(missing, 0, numbers)
    lengths = _lengths(numbers)
    if not lengths.all():
        missing = np.zeros(numbers.shape, bool) if missing is None else missing
        missing[lengths == 0] = True
    return _divided(numbers, lengths), missing


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Each row divided by its length. A row of zeros stays as it is."""
    return _divided(rows, _lengths(rows))


def _lengths(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def _divided(rows: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return rows / np.where(lengths > 0, lengths, 1)[:, None]


def complete_rows(layout: Layout, values: Values) -> np.ndarray | None:
    """Marks the rows that the --nulls policy keeps. None means all of them."""
    if layout.nulls == "mean" or values.missing is None:
        return None
    missing = values.missing & layout.required
    if layout.nulls == "error" and missing.any():
        first = int(missing.any(axis=0).argmax())
        raise missing_value(layout.features[first].column)
    kept: np.ndarray = ~missing.any(axis=1)
    return kept


def missing_value(column: str) -> DataError:
    return DataError(
        f"Column {column!r} has a missing value, and --nulls is error. "
        "Use --nulls mean or --nulls skip, or leave the column out."
    )


def encode(layout: Layout, values: Values) -> Iterator[tuple[slice, np.ndarray]]:
    """The features of slices of the rows. A category value that the layout lacks is all zeros."""
    width = len(layout.features)
    if values.missing is None and width == layout.number_count:
        yield slice(0, len(values)), values.numbers
        return
    levels = [
        layout.indexes_of([Feature(name, Role.LEVEL, text) for text in coded.texts])
        for name, coded in zip(layout.categories, values.categories, strict=True)
    ]
    # In slices, because many levels can make the features far larger than the batch.
    for part in chunks(len(values), BATCH_VALUES // max(width, 1)):
        yield part, _features(layout, values[part], levels)


def _features(layout: Layout, values: Values, levels: list[np.ndarray]) -> np.ndarray:
    """`levels` has, for each category, the feature that each of its codes stands for."""
    rows = np.zeros((len(values), len(layout.features)))
    if values.missing is None:
        rows[:, : layout.number_count] = values.numbers
    else:
        flagged, flags = layout.flags
        missing = values.missing.view(np.uint8)
        gaps.impute_gaps(values.numbers, missing, layout.imputed, flagged, flags, rows)
    for feature_of_code, coded in zip(levels, values.categories, strict=True):
        features = feature_of_code[coded.codes]
        known = np.flatnonzero(features >= 0)
        rows[known, features[known]] = 1
    return rows
