"""The profiled columns that come in one batch, whose numbers are binned in one sweep."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scalclust.kernels.binning import BinnedValues
from scalclust.labels.profiling.categories import CommonValues, category_profile
from scalclust.labels.profiling.numbers import number_profile
from scalclust.models.counted import ColumnProfile
from scalclust.table import Batch, Form, Kind


class Member(NamedTuple):
    name: str
    kind: Kind
    form: Form
    place: int  # among the batch's numbers, or among its arrays
    spelled: Callable[[str], str] = str  # a value of a category, as the model has it


class ColumnGroup:
    def __init__(self, members: Sequence[Member], k: int, slots: int, *, is_fitted: bool) -> None:
        self._members = members
        self._is_fitted = is_fitted
        self._places = [each.place for each in members if each.form is Form.NUMBER]
        self._numbers = BinnedValues(k, self._places, slots)
        self._categories = {
            each.place: CommonValues(k) for each in members if each.form is Form.TEXT
        }

    def add(self, batch: Batch, clusters: np.ndarray) -> None:
        if self._places:
            self._numbers.add(batch.numbers, clusters)
        for place, common in self._categories.items():
            common.add(batch.arrays[place], clusters)

    def merge(self, other: "ColumnGroup") -> None:
        if self._places:
            self._numbers.merge(other._numbers)
        for place, common in self._categories.items():
            common.merge(other._categories[place])

    def profiles(self, rows: np.ndarray) -> Iterator[ColumnProfile]:
        """`rows` are those of each cluster."""
        for name, kind, form, place, spelled in self._members:
            if form is Form.TEXT:
                yield category_profile(name, self._is_fitted, self._categories[place], spelled)
            else:
                binned = self._numbers.column(self._places.index(place))
                yield number_profile(name, self._is_fitted, kind, binned, rows)
