"""A rule, as a model stores it."""

from dataclasses import dataclass

import numpy as np

from scalclust.features.layout import Input

MOST_CONDITIONS = 4
_FULL_TURN = 360.0  # of longitude


@dataclass(frozen=True)
class Range:
    """From `low` up to but not including `high`. It wraps around if `low` is the greater."""

    column: str
    low: float | None
    high: float | None
    nulls: bool = False  # whether a row with no value meets it

    @property
    def wraps(self) -> bool:
        return self.low is not None and self.high is not None and self.low > self.high

    def covers(self, values: np.ndarray) -> np.ndarray:
        """`values` are `as_compared`, with NaN for NULL."""
        covered: np.ndarray
        if self.high is None:
            covered = values >= (-np.inf if self.low is None else self.low)
        elif self.low is None:
            covered = values < self.high
        elif self.wraps:
            covered = (values >= self.low) | (values < self.high)
        else:
            covered = (values >= self.low) & (values < self.high)
        if self.nulls:
            covered |= np.isnan(values)
        return covered


@dataclass(frozen=True)
class Choice:
    """Some of a category's values, or all but those. None stands for NULL."""

    column: str
    values: tuple[str | None, ...]
    negated: bool = False

    def admits(self, value: str | None) -> bool:
        return (value in self.values) != self.negated


Condition = Range | Choice


@dataclass(frozen=True)
class Rule:
    """All of its conditions must hold. The figures are estimates from the summary."""

    ranges: tuple[Range, ...]
    choices: tuple[Choice, ...]
    precision: float  # of the rows that meet it, the share in the cluster
    recall: float  # of the cluster's rows, the share that meet it

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return (*self.choices, *self.ranges)


def circle_of(column: Input) -> tuple[float, float] | None:
    """Where the values of a column that wraps around begin, and their period."""
    preparation = column.preparation
    if preparation.cycle:
        return 0.0, preparation.cycle.period
    return (-_FULL_TURN / 2, _FULL_TURN) if preparation.latitude else None


def as_compared(column: Input, values: np.ndarray) -> np.ndarray:
    """A column's numbers as a range sees them: within one turn, and without a placeholder."""
    if placeholder := column.preparation.placeholder:
        values = placeholder.apply(values)
    if circle := circle_of(column):
        start, period = circle
        with np.errstate(invalid="ignore"):
            values = values - period * np.floor((values - start) / period)
    return values
