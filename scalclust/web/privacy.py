"""Which summaries may be shown. The mean of one row is that row, and of a few is close to them."""

import numpy as np

from scalclust.engine.geometry import Geometry, reciprocal
from scalclust.engine.summaries import Summaries

FEWEST_ROWS = 5
# A variance below this, in standard units, is rounding.
_NO_VARIANCE = 1e-14


def row_counts(summaries: Summaries, geometry: Geometry, rows: int) -> np.ndarray:
    """The rows in each summary, of `rows` in all. With row weights, a cautious estimate."""
    counts: np.ndarray = summaries.weight * (rows / geometry.weight)
    if not is_weighted(geometry, rows):
        return counts
    # One heavy row weighs as much as many, but has no scatter.
    scatter = np.einsum("sf,f->s", summaries.scatter, reciprocal(geometry.spread) ** 2)
    return np.where(scatter > _NO_VARIANCE * summaries.weight, counts, 1.0)


def is_weighted(geometry: Geometry, rows: int) -> bool:
    return bool(geometry.layout.weight) or not np.isclose(geometry.weight, rows, rtol=1e-9)


def are_enough(counts: np.ndarray) -> np.ndarray:
    return np.round(counts) >= FEWEST_ROWS


def rare_levels(geometry: Geometry, shown: Summaries, rows: float) -> np.ndarray:
    """Marks the category values that few of the `rows` in `shown` have: they could name one."""
    is_level = np.arange(shown.width) >= geometry.layout.number_count
    rare: np.ndarray = is_level & ~are_enough(shown.total().mean[0] * rows)
    return rare
