"""Rows that stand for each cluster, drawn from the summary. Some are real, so no page gets them."""

from dataclasses import dataclass

import numpy as np

from scalclust.engine.summaries import Summaries
from scalclust.features.layout import Input, Layout
from scalclust.models.rules.sample import Sample
from scalclust.web.placement import Placement

# Enough for a histogram's bars to be good to a few percent.
_ROWS_A_CLUSTER = 2000
_VALUES_A_CLUSTER = 1 << 19
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class StandIns:
    values: dict[int, np.ndarray]  # by feature, in its column's own units; NaN is NULL
    counts: np.ndarray  # the rows that each stands for
    labels: np.ndarray  # each one's cluster, as an index


def stand_ins(
    layout: Layout, placement: Placement, features: list[int], nulls: dict[str, int]
) -> StandIns:
    """With values for these features of numbers. `nulls` counts each column's missing values."""
    rng = np.random.default_rng(0)
    columns = {each.name: each for each in layout.inputs}
    most = min(_ROWS_A_CLUSTER, _VALUES_A_CLUSTER // placement.points.width)
    has_gaps = layout.by_feature(lambda each: nulls.get(each.name, 0))[: layout.number_count] > 0
    parts: dict[int, list[np.ndarray]] = {feature: [] for feature in features}
    counts, labels = [], []
    for label in np.unique(placement.labels):
        own = np.flatnonzero(placement.labels == label)
        drawn, count = _evenly_drawn(placement.counts[own], most)
        sample = _sample(layout, placement.points[own[drawn]], has_gaps, rng)
        for feature in features:
            name, _, part = layout.features[feature]
            parts[feature].append(_values(sample, columns[name], int(part or 0)))
        counts.append(np.full(len(drawn), count))
        labels.append(np.full(len(drawn), label))
    values = {feature: np.concatenate(each) for feature, each in parts.items()}
    return StandIns(values, np.concatenate(counts), np.concatenate(labels))


def _evenly_drawn(counts: np.ndarray, most: int) -> tuple[np.ndarray, float]:
    """Indexes of points, and the rows that each draw stands for. Few rows are each drawn once."""
    ends = counts.cumsum()
    draws = int(np.clip(round(ends[-1]), 1, most))
    step = ends[-1] / draws
    return np.searchsorted(ends, (np.arange(draws) + 0.5) * step), float(step)


def _sample(
    layout: Layout, points: Summaries, has_gaps: np.ndarray, rng: np.random.Generator
) -> Sample:
    """One row from a bell around each point."""
    numbers = slice(layout.number_count)
    mean, spread = points.mean[:, numbers], np.sqrt(points.variance[:, numbers])
    is_missing = has_gaps & np.isclose(mean, layout.imputed, rtol=_ROUNDING, atol=0)
    rows = mean + spread * rng.standard_normal(mean.shape)
    return Sample(layout, rows, is_missing, np.ones(len(rows)), np.zeros(len(rows), np.intp))


def _values(sample: Sample, column: Input, part: int) -> np.ndarray:
    if column.width == 1:
        return sample.values(column)
    feature = sample.layout.spans[column.name][part]
    own = sample.numbers[:, sample.layout.origins[feature]]
    return np.where(sample.is_missing[:, feature], np.nan, own)
