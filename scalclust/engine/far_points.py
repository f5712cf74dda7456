"""The points that lie far outside all others, as well as a scan can tell without a model.

Under --outliers they stay in the summary, but set no mean or scale, and share no subcluster with
nearer rows. Which rows are the outliers is settled at the end, by the model.
"""

import math
from collections.abc import Sequence

import numpy as np

from scalclust.engine.summaries import Summaries
from scalclust.features.layout import Layout

# The sample for the quantiles has this many values, within these numbers of rows.
_SAMPLE_VALUES = 1 << 18
_FEWEST_ROWS, _MOST_ROWS = 512, 4096
# Outliers may all lie on one side, and a sample may hold more than its share of them.
_MARGIN = 2
_LOWEST_LEVEL, _HIGHEST_LEVEL = 0.02, 0.3
_QUARTILE = 0.25
_SPARE_RANGES = 1.5  # between the quartiles, by which that range is widened
# Each shell reaches this many times further than the last.
_SHELL_RATIO = 4
_MOST_EXCESS = 1e12


def far_points(parts: Sequence[Summaries], layout: Layout, share: float) -> list[np.ndarray]:
    """Marks the points that lie beyond a number's usual range by more than that range is wide."""
    weights = np.concatenate([part.weight for part in parts])
    is_far = np.zeros(len(weights), bool)
    if len(weights):
        level = float(np.clip(_MARGIN * share, _LOWEST_LEVEL, _HIGHEST_LEVEL))
        low, high = _usual_ranges(parts, layout, level)
        excess = np.concatenate([_excess(part, layout, low, high) for part in parts])
        far = np.flatnonzero(excess > 1)
        farthest_first = far[np.argsort(-excess[far], kind="stable")]
        most_weight = min(_MARGIN * share, 0.5) * weights.sum()
        is_far[farthest_first[weights[farthest_first].cumsum() <= most_weight]] = True
    return np.split(is_far, np.cumsum([len(part) for part in parts[:-1]], dtype=np.intp))


def shells(parts: Sequence[Summaries], layout: Layout) -> list[np.ndarray]:
    """0 for each point among the many, and higher numbers for those farther and farther out.

    It goes by the quartiles, since in a sorted table one fill may hold all of the outliers.
    """
    if not sum(map(len, parts)):
        return [np.empty(0, np.intp) for _ in parts]
    low, high = _usual_ranges(parts, layout, _QUARTILE)
    margin = _SPARE_RANGES * (high - low) / 2
    excesses = [_excess(part, layout, low - margin, high + margin) for part in parts]
    steps = [
        np.log(np.clip(excess, 1, _MOST_EXCESS)) / math.log(_SHELL_RATIO) for excess in excesses
    ]
    return [np.ceil(each).astype(np.intp) for each in steps]


def _present_numbers(means: np.ndarray, layout: Layout) -> np.ndarray:
    """With NaN for an imputed value, which may itself be wild until the mean is known."""
    values = means[:, : layout.number_count].copy()
    numbers, flags = layout.flags
    values[:, numbers] = np.where(means[:, flags] < 0.5, values[:, numbers], np.nan)
    return values


def _usual_ranges(
    parts: Sequence[Summaries], layout: Layout, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Of each number. One that has no such range gets an endless one."""
    size = np.clip(_SAMPLE_VALUES // max(layout.number_count, 1), _FEWEST_ROWS, _MOST_ROWS)
    total = sum(part.weight.sum() for part in parts)
    counts = [math.ceil(size * part.weight.sum() / total) for part in parts]
    drawn = [part.mean[part.drawn(n)] for part, n in zip(parts, counts, strict=True) if n]
    ordered = np.sort(_present_numbers(np.concatenate(drawn), layout), axis=0)  # NaN comes last
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=0) - 1, 0)

    def range_at(level: float) -> np.ndarray:
        tail = np.ceil(level * last).astype(np.intp)
        return np.take_along_axis(ordered, np.array([tail, last - tail]), axis=0)

    inner = range_at(level)
    # A column that is mostly one value has a range only further out.
    low, high = np.where(inner[1] > inner[0], inner, range_at(_LOWEST_LEVEL))
    has_range = (high > low) & ~layout.is_ignored[: layout.number_count]
    return np.where(has_range, low, -np.inf), np.where(has_range, high, np.inf)


def _excess(points: Summaries, layout: Layout, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """How far each lies outside the ranges, in their widths. It may be 0 for any up to 1."""
    width = high - low
    suspects = np.arange(len(points))
    if points.are_rows and len(width):  # which are many, and nearly all inside
        numbers = points.mean[:, : layout.number_count]
        is_outside = (numbers < low - width) | (numbers > high + width)
        suspects = np.unique(np.flatnonzero(is_outside) // len(width))
    suspected = points.without_cross()[suspects]
    values = _present_numbers(suspected.mean, layout)
    # Wild rows on opposite sides may share a summary whose mean is not far at all.
    deviations = np.sqrt(suspected.variance[:, : layout.number_count])
    with np.errstate(invalid="ignore"):
        beyond = (np.maximum(values - high, low - values) + deviations) / width
    excess = np.zeros(len(points))
    excess[suspects] = np.fmax.reduce(beyond, axis=1, initial=0)
    return excess
