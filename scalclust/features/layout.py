"""Which feature stands for what."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scalclust import limits
from scalclust.errors import DataError
from scalclust.table import Field, Form, Kind, Table, Use

NUMERIC = (Kind.INTEGER, Kind.FLOAT, Kind.BOOLEAN)
DATED = (Kind.DATE, Kind.TIMESTAMP)


@dataclass(frozen=True)
class Input:
    """A column in use."""

    name: str
    kind: Kind
    width: int = 1
    categorical: bool = False
    log: bool = False  # used as sign(x) ln(1 + |x|)
    type_name: str = ""  # in its database, for SQL that is written with no connection
    named: bool = True  # by the user; if not, it is left out should it prove constant or empty


class Role(StrEnum):
    NUMBER = "number"
    LEVEL = "level"  # 1 where a category column has this value
    MISSING = "missing"  # 1 where a number was filled in; models do not see it


class Feature(NamedTuple):
    column: str
    role: Role
    part: int | str | None = 0  # the element of a vector, or a category's value


@dataclass(frozen=True, eq=False)
class Layout:
    """Numbers come first. Levels and missing flags are appended as the scan meets them."""

    inputs: tuple[Input, ...]
    features: tuple[Feature, ...]
    fill: np.ndarray  # what stands in for each missing number
    seen: np.ndarray  # whether each number has had a value
    nulls: str = "mean"
    cosine: bool = False
    weight: str | None = None

    @classmethod
    def of(
        cls,
        inputs: Sequence[Input],
        nulls: str = "mean",
        cosine: bool = False,
        weight: str | None = None,
    ) -> "Layout":
        check_width(sum(each.width for each in inputs))
        numeric = [each for each in inputs if not each.categorical]
        features = tuple(Feature(n.name, Role.NUMBER, i) for n in numeric for i in range(n.width))
        fill, seen = np.zeros(len(features)), np.zeros(len(features), bool)
        return cls(tuple(inputs), features, fill, seen, nulls, cosine, weight)

    @property
    def numbers(self) -> int:
        return len(self.fill)

    @cached_property
    def place(self) -> dict[Feature, int]:
        return {feature: index for index, feature in enumerate(self.features)}

    @cached_property
    def visible(self) -> np.ndarray:
        """Indexes of the features that models see."""
        return np.flatnonzero([feature.role is not Role.MISSING for feature in self.features])

    @cached_property
    def flags(self) -> tuple[np.ndarray, np.ndarray]:
        """Indexes of the numbers that have a missing flag, and of those flags."""
        flagged = [feature for feature in self.features if feature.role is Role.MISSING]
        numbers = [self.place[feature._replace(role=Role.NUMBER)] for feature in flagged]
        return np.array(numbers, np.intp), np.array([self.place[f] for f in flagged], np.intp)

    @cached_property
    def spans(self) -> dict[str, np.ndarray]:
        """For each column, the indexes of its numbers or levels."""
        found: dict[str, list[int]] = {each.name: [] for each in self.inputs}
        for index in self.visible:
            found[self.features[index].column].append(index)
        return {name: np.array(indexes, np.intp) for name, indexes in found.items()}

    @cached_property
    def categories(self) -> list[str]:
        return [each.name for each in self.inputs if each.categorical]

    def spread_over_numbers(self, attribute: str) -> np.ndarray:
        numeric = [each for each in self.inputs if not each.categorical]
        flags = np.array([getattr(each, attribute) for each in numeric], bool)
        return np.repeat(flags, [each.width for each in numeric])

    def extended(self, features: Sequence[Feature]) -> "Layout":
        new = [feature for feature in dict.fromkeys(features) if feature not in self.place]
        if not new:
            return self
        check_width(len(self.visible) + sum(feature.role is not Role.MISSING for feature in new))
        return replace(self, features=(*self.features, *new))

    def only(self, indexes: np.ndarray) -> "Layout":
        """These features alone, which must be whole columns, and in order."""
        features = tuple(self.features[index] for index in indexes)
        names = {feature.column for feature in features}
        numbers = indexes[indexes < self.numbers]
        inputs = tuple(each for each in self.inputs if each.name in names)
        return replace(
            self, inputs=inputs, features=features, fill=self.fill[numbers], seen=self.seen[numbers]
        )

    def fields(self, table: Table, *, weighted: bool = False) -> list[Field]:
        """What to read from the table: numbers, then any weight, then categories."""
        numbers = [_number_field(table, each) for each in self.inputs if not each.categorical]
        if weighted and self.weight:
            weight = _number_field(table, Input(self.weight, Kind.FLOAT))
            numbers.append(replace(weight, use=Use.WEIGHT))
        return numbers + [Field(table.column(name), Form.TEXT) for name in self.categories]


def _number_field(table: Table, wanted: Input) -> Field:
    column = table.column(wanted.name)
    family = next(kinds for kinds in (NUMERIC, DATED, (Kind.VECTOR,)) if wanted.kind in kinds)
    if column.kind not in family or column.width not in (0, wanted.width):
        held = f"{wanted.width} numbers" if wanted.kind is Kind.VECTOR else f"{wanted.kind} values"
        raise DataError(
            f"Column {column.name!r} held {held} when the model was fitted, and is now "
            f"{column.type_name or column.kind}. Cast it back in a view or --query, or fit again."
        )
    return Field(replace(column, width=wanted.width), Form.NUMBER)


def check_width(features: int) -> None:
    if features > limits.MAX_FEATURES:
        raise DataError(
            f"The columns make {features:,} features, and the limit is {limits.MAX_FEATURES:,}. "
            "Name fewer with --columns."
        )
