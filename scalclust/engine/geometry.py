"""What distance means, given the rows so far."""

from dataclasses import dataclass

import numpy as np

from scalclust import limits
from scalclust.engine.summaries import Summaries
from scalclust.errors import DataError
from scalclust.features.layout import Layout

# How far apart, in standard deviations, compression puts a filled-in value and a real one. The
# fill moves as the mean does, so a subcluster that mixed the two could later come apart.
_FLAG_DISTANCE = 0.5


@dataclass(frozen=True, eq=False)
class Geometry:
    """Of the features that models see. Distances are taken after multiplying by `scale`."""

    layout: Layout
    overall: Summaries  # one summary of all rows
    spread: np.ndarray  # standard deviation of the values present; a category's over all its levels
    scale: np.ndarray

    @property
    def weight(self) -> float:
        return float(self.overall.weight[0])


def measure(layout: Layout, total: Summaries, standardise: bool) -> Geometry:
    """`total` summarises all rows, with missing numbers filled in by their mean."""
    variance = total.variance[0]
    too_large = ~(np.abs(total.mean[0]) + np.sqrt(variance) < limits.MAX_MAGNITUDE)
    if too_large.any():
        name = layout.features[int(too_large.argmax())].column
        raise DataError(
            f"Column {name!r} has values beyond {limits.MAX_MAGNITUDE:g}. "
            "Name it in --log, or leave those rows out with --where."
        )
    numbers, flags = layout.flags
    present = 1 - total.mean[0, flags]
    variance[numbers] = np.where(present > 0, variance[numbers] / np.maximum(present, 1e-300), 0)
    for name in layout.categories:
        variance[layout.spans[name]] = variance[layout.spans[name]].sum()
    spread = np.sqrt(variance[layout.visible])
    scale = reciprocal(spread) if standardise else np.ones(len(spread))
    return Geometry(layout.only(layout.visible), total.features(layout.visible), spread, scale)


def compression_scale(layout: Layout, spread: np.ndarray, standardise: bool) -> np.ndarray:
    """A scale for all features, missing flags included."""
    scale = np.zeros(len(layout.features))
    scale[layout.visible] = reciprocal(spread) if standardise else 1
    numbers, flags = layout.flags
    scaled = spread[numbers] * scale[numbers]
    scale[flags] = _FLAG_DISTANCE * np.where(scaled > 0, scaled, 1)
    return scale


def reciprocal(spread: np.ndarray) -> np.ndarray:
    """0 for a constant, which then counts for nothing."""
    return np.where(spread > 1e-150, 1 / np.maximum(spread, 1e-150), 0)
