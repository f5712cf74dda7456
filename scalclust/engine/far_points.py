"""The points that lie far outside all others, as well as a scan can tell without a model.

Under --outliers they stay in the summary, but set no mean or scale, and get only a small part of
the subclusters. Which rows are the outliers is settled at the end, by the model.
"""

import numpy as np

from scalclust.engine.summaries import Summaries
from scalclust.features.layout import Layout

# The sample for the quantiles has this many values, within these numbers of rows.
_SAMPLE_VALUES = 1 << 18
_FEWEST_ROWS, _MOST_ROWS = 512, 4096
# Outliers may all lie on one side, and a sample may hold more than its share of them.
_MARGIN = 2
_LOWEST_LEVEL, _HIGHEST_LEVEL = 0.02, 0.3


def far_points(points: Summaries, layout: Layout, share: float) -> np.ndarray:
    """Marks those that lie beyond a number's usual range by more than that range is wide."""
    is_far = np.zeros(len(points), bool)
    if not len(points):
        return is_far
    size = int(np.clip(_SAMPLE_VALUES // max(layout.number_count, 1), _FEWEST_ROWS, _MOST_ROWS))
    drawn = points.drawn(size)
    level = np.clip(_MARGIN * share, _LOWEST_LEVEL, _HIGHEST_LEVEL)
    flag_of = dict(zip(*layout.flags, strict=True))
    excess = np.zeros(len(points))  # in widths of the range
    for number in np.flatnonzero(~layout.is_ignored[: layout.number_count]):
        values = points.mean[:, number]
        is_present = np.ones(len(points), bool)
        if number in flag_of:  # an imputed value may itself be wild, until the mean is known
            is_present = points.mean[:, flag_of[number]] < 0.5
        sample = values[drawn[is_present[drawn]]]
        low, high = np.quantile(sample, [level, 1 - level]) if sample.size else (0, 0)
        if high > low:
            # Wild rows on opposite sides may share a summary whose mean is not far at all.
            deviation = np.sqrt(points.scatter[:, number] / points.weight)
            beyond = np.maximum(values - high, low - values) + deviation
            np.maximum(excess, beyond / (high - low), out=excess, where=is_present)
    far = np.flatnonzero(excess > 1)
    farthest_first = far[np.argsort(-excess[far], kind="stable")]
    most_weight = min(_MARGIN * share, 0.5) * points.weight.sum()
    is_far[farthest_first[points.weight[farthest_first].cumsum() <= most_weight]] = True
    return is_far
