"""The two-dimensional map. Each dot is the mean of a group of rows, never a row."""

from typing import Any, NamedTuple

import numpy as np

from scalclust.engine.geometry import Geometry
from scalclust.engine.summaries import Summaries
from scalclust.features.layout import NUMERIC
from scalclust.models.result import Result
from scalclust.web.placement import Placement
from scalclust.web.privacy import FEWEST_ROWS, are_enough
from scalclust.web.profiles import feature_name

_MOST_DOTS = 4000
# Cells a side. What is too sparse for one grid gets another chance on the next.
_GRIDS = (128, 64, 32, 16, 8, 4, 2, 1)
_SAMPLE_POINTS, _SAMPLE_VALUES = 1000, 1 << 21
# Small, so that the axes separate the centres, and follow the rows only where centres cannot.
_SAMPLE_INFLUENCE = 0.2
_NAMED_COLUMNS = 3


class _View(NamedTuple):
    """A point's position is (mean - origin) @ directions."""

    origin: np.ndarray
    directions: np.ndarray  # [feature, 2]
    titles: list[str]
    note: str


def cluster_map(result: Result, placement: Placement, shown: list[int]) -> dict[str, Any] | None:
    """Of the clusters whose ids are in `shown`."""
    is_shown = np.isin(result.ids, shown)
    kept = np.flatnonzero(is_shown[placement.labels])
    if not kept.size:
        return None
    points, labels, counts = placement.points, placement.labels[kept], placement.counts[kept]
    clusters, ids = result.clusters[is_shown], np.array(result.ids)
    view = _own_axes(result.geometry) or _principal_axes(result.geometry, clusters, points, kept)
    offset = view.origin @ view.directions
    positions = (points.mean @ view.directions)[kept] - offset
    centres = clusters.mean @ view.directions - offset
    if points.width == 1:
        positions[:, 1], centres[:, 1] = ids[labels], ids[is_shown]
    dots = _gather(positions, labels, counts)
    return {
        "titles": view.titles,
        "note": view.note,
        "clusters": [
            {"id": int(ids[index]), "centre": centre.tolist(), **_listed(dots[dots[:, 0] == index])}
            for index, centre in zip(np.flatnonzero(is_shown), centres, strict=True)
        ],
    }


def _own_axes(geometry: Geometry) -> _View | None:
    """One or two plain numbers need no projection."""
    inputs = geometry.layout.inputs
    is_plain = all(n.kind in NUMERIC and not n.categorical and not n.log for n in inputs)
    if not is_plain or len(inputs) > 2 or geometry.layout.cosine:
        return None
    titles = [*(each.name for each in inputs), "cluster"][:2]
    note = "Values are in the columns' own units."
    return _View(np.zeros(len(inputs)), np.eye(len(inputs), 2), titles, note)


def _principal_axes(
    geometry: Geometry, clusters: Summaries, points: Summaries, kept: np.ndarray
) -> _View:
    origin, weights = clusters.without_cross().total().mean[0], points.weight[kept]
    count = min(_SAMPLE_POINTS, _SAMPLE_VALUES // points.width)
    sample = points.mean[np.random.default_rng(0).choice(kept, count, p=weights / weights.sum())]
    shares = clusters.weight / clusters.weight.sum()
    offsets = [
        (clusters.mean - origin) * np.sqrt(shares)[:, None],
        (sample - origin) * _SAMPLE_INFLUENCE / np.sqrt(count),
    ]
    axes = np.linalg.svd(np.vstack(offsets) * geometry.scale, full_matrices=False)[2][:2]
    axes *= np.sign([axis[np.abs(axis).argmax()] for axis in axes])[:, None]
    titles = [*(_title(geometry, axis) for axis in axes), "cluster"][:2]
    directions = np.zeros((points.width, 2))
    directions[:, : len(axes)] = (axes * geometry.scale).T
    note = (
        "The axes are the two directions that best separate the centres, each named for the "
        "columns that count most in it. Clusters that overlap here may differ in other columns."
    )
    return _View(origin, directions, titles, note)


def _title(geometry: Geometry, axis: np.ndarray) -> str:
    """Such as "+ income, - age". A category has no direction, and its values may be rare."""
    layout, terms = geometry.layout, []
    for column in layout.inputs:
        span = layout.spans[column.name]
        strongest = span[np.abs(axis[span]).argmax()]
        name = column.name
        if not column.categorical:
            sign = "+" if axis[strongest] > 0 else "\N{MINUS SIGN}"
            name = sign + feature_name(column, layout.features[strongest])
        terms.append((float(np.linalg.norm(axis[span])), name))
    terms.sort(reverse=True)
    return ", ".join(name for size, name in terms[:_NAMED_COLUMNS] if size >= terms[0][0] / 3)


def _gather(positions: np.ndarray, labels: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A line (label, rows, x, y) for each grid cell in which a cluster has enough rows."""
    # Quantiles, so that one far row does not put all the others in a single cell.
    low, high = np.quantile(positions, [0.005, 0.995], axis=0)
    scaled = np.clip((positions - low) / np.where(high > low, high - low, 1), -8, 8)
    wanted = max(FEWEST_ROWS, counts.sum() / _MOST_DOTS)
    dots, left = [], np.arange(len(labels))
    for side in _GRIDS:
        cells = np.floor((scaled[left] + 8) * side).astype(np.int64) * (side > 1)
        keys = (labels[left].astype(np.int64) << 32) + (cells[:, 0] << 16) + cells[:, 1]
        keys, groups = np.unique(keys, return_inverse=True)
        rows = np.bincount(groups, counts[left], len(keys))
        # Coarser grids ask for less, or the sparse edges of a large table would not be drawn.
        is_dot = are_enough(rows) & (rows >= wanted * side / _GRIDS[0])
        sums = [np.bincount(groups, counts[left] * each, len(keys)) for each in positions[left].T]
        means = [each[is_dot] / rows[is_dot] for each in sums]
        dots.append(np.column_stack([keys[is_dot] >> 32, rows[is_dot], *means]))
        left = left[~is_dot[groups]]
    return _with_leftovers(np.vstack(dots), positions[left], labels[left], counts[left])


def _with_leftovers(
    dots: np.ndarray, positions: np.ndarray, labels: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """A few rows left off the map could be worked out from the dots and their cluster's centre."""
    is_few = ~are_enough(np.bincount(labels, counts))[labels]
    for position, label, count in zip(
        positions[is_few], labels[is_few], counts[is_few], strict=True
    ):
        own = np.flatnonzero(dots[:, 0] == label)
        if own.size:
            dot = dots[own[((dots[own, 2:] - position) ** 2).sum(axis=1).argmin()]]
            dot[1] += count
            dot[2:] += (position - dot[2:]) * count / dot[1]
    return dots


def _listed(dots: np.ndarray) -> dict[str, list[float]]:
    _, rows, x, y = dots.T
    return {"rows": rows.round().tolist(), "x": x.tolist(), "y": y.tolist()}
