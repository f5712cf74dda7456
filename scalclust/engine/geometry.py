"""What distance means, given the rows so far.

Rows and summaries are stored in their columns' own units, and the scale is applied only when a
distance is taken. So standardising needs no scan of its own, and is exact at the end.
"""

from dataclasses import dataclass

import numpy as np

from scalclust import limits
from scalclust.engine.summaries import Summaries
from scalclust.errors import DataError
from scalclust.features.layout import Layout

# A spread below this is a constant's. Its inverse can still be squared.
LEAST_SPREAD = 1e-150
# How far apart, in standard deviations, compression puts an imputed value and a real one. The
# imputed one moves as the mean does, so a subcluster that mixed the two could later come apart.
_FLAG_DISTANCE = 0.5


@dataclass(frozen=True, eq=False)
class Geometry:
    """Of the features that models see. Distances are taken after multiplying by `scale`."""

    layout: Layout
    overall: Summaries  # one summary of all rows
    spread: np.ndarray  # standard deviation of the values present; a category's over all its levels
    scale: np.ndarray

    @classmethod
    def of(cls, layout: Layout, total: Summaries, standardise: bool) -> "Geometry":
        """`total` summarises all rows in all features, with means imputed."""
        _check_magnitudes(layout, total)
        variance = total.variance[0]
        # An imputed value lies at the mean and adds no scatter, so it must not count as a row.
        numbers, flags = layout.flags
        present = 1 - total.mean[0, flags]
        of_present = variance[numbers] / np.maximum(present, 1e-300)
        variance[numbers] = np.where(present > 0, of_present, 0)
        # A category's levels share one spread, so that the column counts as much as one number.
        for name in layout.categories:
            levels = layout.spans[name]
            variance[levels] = variance[levels].sum()
        visible = layout.visible
        spread = np.sqrt(variance[visible])
        scale = reciprocal(spread) if standardise else np.ones(len(spread))
        return cls(layout.only(visible), total.select(visible), spread, scale)

    @property
    def weight(self) -> float:
        """Of all rows."""
        return float(self.overall.weight[0])


def _check_magnitudes(layout: Layout, total: Summaries) -> None:
    magnitudes = np.abs(total.mean[0]) + np.sqrt(total.variance[0])
    too_large = ~(magnitudes < limits.MAX_MAGNITUDE)  # written so that NaN is too large
    if too_large.any():
        name = layout.features[int(too_large.argmax())].column
        raise DataError(
            f"Column {name!r} has values beyond {limits.MAX_MAGNITUDE:g}. "
            "Name it in --log, or leave those rows out with --where."
        )


def compression_scale(layout: Layout, spread: np.ndarray, standardise: bool) -> np.ndarray:
    """A scale for all features, missing flags included."""
    scale = np.zeros(len(layout.features))
    scale[layout.visible] = reciprocal(spread) if standardise else 1
    numbers, flags = layout.flags
    scaled_spread = spread[numbers] * scale[numbers]
    scale[flags] = _FLAG_DISTANCE * np.where(scaled_spread > 0, scaled_spread, 1)
    return scale


def reciprocal(spread: np.ndarray) -> np.ndarray:
    """0 for a constant, which then counts for nothing."""
    return np.where(spread > LEAST_SPREAD, 1 / np.maximum(spread, LEAST_SPREAD), 0)
