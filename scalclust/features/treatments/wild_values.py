"""Treatments that keep a few wild values from setting a column's scale."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from scalclust.features.treatments.base import Treatment

if TYPE_CHECKING:
    from scalclust.databases.scoring import Scoring


@dataclass(frozen=True)
class Clip(Treatment):
    """A value beyond a bound counts as that bound."""

    low: float
    high: float

    def apply(self, numbers: np.ndarray) -> np.ndarray:
        return np.clip(numbers, self.low, self.high)

    def sql(self, numbers: list[str], scoring: "Scoring") -> list[str]:
        low, high = scoring.real(self.low), scoring.real(self.high)
        return [f"{scoring.least}({scoring.greatest}({x}, {low}), {high})" for x in numbers]


@dataclass(frozen=True)
class Placeholder(Treatment):
    """A code such as 9999, which stands for no measurement, counts as a typical value."""

    code: float
    typical: float

    is_bounded = False

    def apply(self, numbers: np.ndarray) -> np.ndarray:
        return np.where(numbers == self.code, self.typical, numbers)

    def sql(self, numbers: list[str], scoring: "Scoring") -> list[str]:
        code, typical = scoring.real(self.code), scoring.real(self.typical)
        return [f"coalesce(nullif({x}, {code}), {typical})" for x in numbers]
