"""Columns that wrap around, as points on a circle or on the Earth.

The circle is as long as the column's period, and the sphere is in kilometres. So a small step
between features is a step in those units.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from scalclust import limits
from scalclust.features.treatments.base import Treatment
from scalclust.features.treatments.wild_values import Clip

if TYPE_CHECKING:
    from scalclust.databases.scoring import Scoring

EARTH_RADIUS = 6371.0088  # the mean one, in kilometres
_RADIANS_A_DEGREE = math.pi / 180
# Keeps an angle from overflowing as it is turned into radians.
_IN_RANGE = Clip(-limits.MAX_MAGNITUDE, limits.MAX_MAGNITUDE)
# A centre this small a share of the period before its end is at its start, but for rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Cycle(Treatment):
    """One number, such as an hour of the day, as two features."""

    period: float

    def __post_init__(self) -> None:
        if not self.period > 0:
            raise ValueError("bad period")

    @property
    def radius(self) -> float:
        return self.period / math.tau

    def apply(self, numbers: np.ndarray) -> np.ndarray:
        angles = _IN_RANGE.apply(numbers) / self.radius
        return self.radius * np.concatenate([np.cos(angles), np.sin(angles)], axis=-1)

    def sql(self, numbers: list[str], scoring: "Scoring") -> list[str]:
        (x,), radius = _IN_RANGE.sql(numbers, scoring), scoring.real(self.radius)
        return [f"{radius} * {function}({x} / {radius})" for function in ("cos", "sin")]

    def restore(self, features: np.ndarray) -> np.ndarray:
        """From 0 up to the period."""
        turns = np.arctan2(features[..., 1:], features[..., :1]) / math.tau % 1
        return np.where(turns > 1 - _ROUNDING, 0, turns) * self.period

    def restore_spread(self, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        return np.hypot(spread[..., :1], spread[..., 1:])


@dataclass(frozen=True)
class Sphere(Treatment):
    """A latitude and a longitude in degrees, as three features: z, and then x and y."""

    def apply(self, numbers: np.ndarray) -> np.ndarray:
        angles = _IN_RANGE.apply(numbers) * _RADIANS_A_DEGREE
        latitude, longitude = angles[..., 0], angles[..., 1]
        from_axis = EARTH_RADIUS * np.cos(latitude)
        z = EARTH_RADIUS * np.sin(latitude)
        return np.stack([z, from_axis * np.cos(longitude), from_axis * np.sin(longitude)], axis=-1)

    def sql(self, numbers: list[str], scoring: "Scoring") -> list[str]:
        radius, factor = scoring.real(EARTH_RADIUS), scoring.real(_RADIANS_A_DEGREE)
        latitude, longitude = (f"{x} * {factor}" for x in _IN_RANGE.sql(numbers, scoring))
        from_axis = f"{radius} * cos({latitude})"
        z = f"{radius} * sin({latitude})"
        return [z, f"{from_axis} * cos({longitude})", f"{from_axis} * sin({longitude})"]

    def restore(self, features: np.ndarray) -> np.ndarray:
        z, x, y = np.moveaxis(features, -1, 0)
        angles = [np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]
        return np.stack(angles, axis=-1) / _RADIANS_A_DEGREE

    def restore_spread(self, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Only a step to the north changes z. What is left of the spread is to the east."""
        cosine = np.cos(self.restore(mean)[..., 0] * _RADIANS_A_DEGREE)
        whole = np.linalg.norm(spread, axis=-1)
        north = np.minimum(spread[..., 0] / cosine, whole)
        east = np.sqrt(whole**2 - north**2)
        angles = np.stack([north, east / cosine], axis=-1) / EARTH_RADIUS
        return np.minimum(angles, math.pi) / _RADIANS_A_DEGREE
