"""The form that every treatment has."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

if TYPE_CHECKING:
    from scalclust.databases.scoring import Scoring


class Treatment(ABC):
    """From numbers to features. In every array those are the last axis.

    The way back is the identity unless a subclass says otherwise.
    """

    is_bounded: ClassVar[bool] = True  # whether its features stay far from overflowing

    @abstractmethod
    def apply(self, numbers: np.ndarray) -> np.ndarray:
        """Leaves `numbers` as they are. What it makes of NaN and infinities is never used."""

    @abstractmethod
    def sql(self, numbers: list[str], scoring: "Scoring") -> list[str]:
        """The same as `apply`, for any finite numbers that are not close to underflowing."""

    def restore(self, features: np.ndarray) -> np.ndarray:
        """The numbers that these features, or a mean of some, stand for."""
        return features

    def restore_spread(self, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """The numbers' standard deviations, from those of features that lie near `mean`."""
        return spread
