"""Nearest centres. Distances are squared, after multiplying each feature by its `scale`.

A *flat* search compares each row with every centre. Among M centres, where M is in the thousands,
it is far quicker to put the centres into about √M groups, find each row's nearest group, and search
only that one. That can miss a nearer centre across a group's border, so it is only for fitting.
"""

import math
from typing import NamedTuple

import numpy as np

from scalclust.kernels import machine
from scalclust.kernels.moments import sums_by_label
from scalclust_ext import search

# While fitting, a centre that is within 2% of the nearest may stand in for it.
_SLACK = 0.02
# Centres, and features, from which it pays to round the rows to 16 bits for such a search.
_FEWEST_FOR_ROUGH = 64
# Up to here one flat search costs no more than two small ones.
_FLAT_CENTRES = 128
# With no more rows than this for each group, grouping the centres costs more than it saves.
_FLAT_ROWS_PER_GROUP = 4
# Rounds of k-means that shape the groups. They need only be compact, not the best.
_GROUPING_ROUNDS = 2

# Multiply-adds in one task: long enough to hide the hand-over to a thread.
_TASK_WORK = 1 << 24
_FEWEST_TASK_ROWS = 256
# A row has fixed costs too, which are counted as this many more centres and features.
_OVERHEAD_CENTRES = 16
_OVERHEAD_FEATURES = 8
# In a task of a search in two levels: enough rows to occupy each group's vector lanes, and few
# enough to stay in cache between the levels.
_TASK_ROWS_PER_GROUP = 128
_WIDE_TASK_ROWS_PER_GROUP = 48
_WIDE_FEATURES = 256


class Nearest(NamedTuple):
    """For each row, the index of its centre and the squared distance to it."""

    labels: np.ndarray
    distances: np.ndarray


class Grouping(NamedTuple):
    """Points in groups, none empty. Group g has the indexes order[starts[g] : starts[g + 1]]."""

    centres: np.ndarray
    order: np.ndarray
    starts: np.ndarray


def nearest(
    rows: np.ndarray, centres: np.ndarray, scale: np.ndarray, gaps: np.ndarray | None = None
) -> Nearest:
    """Exact, with ties going to the lowest index. `gaps` gets the runner-up's extra distance."""
    return _flat_search(rows, centres, scale, slack=0, gaps=gaps)


def flat_nearly_nearest(rows: np.ndarray, centres: np.ndarray, scale: np.ndarray) -> Nearest:
    """Of all the centres, the nearest or one that is as near but for rounding."""
    return _flat_search(rows, centres, scale, _SLACK)


def flat_nearly_nearest_of(
    only: np.ndarray, rows: np.ndarray, centres: np.ndarray, scale: np.ndarray
) -> Nearest:
    """For the rows at these indexes, without copying them. The others get -1, at infinity."""
    packed = _pack(centres, scale, _pays_to_round(centres))
    labels, distances = found = _room_for(rows, len(scale))
    labels[:], distances[:] = -1, np.inf
    indexes = only.astype(np.int32)

    def run(part: slice) -> None:
        packed.nearest(rows, _SLACK, labels, distances, only=indexes[part])

    machine.parallel(run, _tasks(len(indexes), centres))
    return found


def _flat_search(
    rows: np.ndarray,
    centres: np.ndarray,
    scale: np.ndarray,
    slack: float,
    gaps: np.ndarray | None = None,
) -> Nearest:
    packed = _pack(centres, scale, is_rough=bool(slack) and _pays_to_round(centres))
    found = _room_for(rows, len(scale))

    def run(part: slice) -> None:
        part_gaps = None if gaps is None else gaps[part]
        packed.nearest(rows[part], slack, found.labels[part], found.distances[part], part_gaps)

    machine.parallel(run, _tasks(len(rows), centres))
    return found


def _pays_to_round(centres: np.ndarray) -> bool:
    return bool(min(centres.shape) >= _FEWEST_FOR_ROUGH)


def _tasks(rows: int, centres: np.ndarray) -> list[slice]:
    count, width = centres.shape
    row_work = (count + _OVERHEAD_CENTRES) * (width + _OVERHEAD_FEATURES)
    return machine.chunks(rows, max(_FEWEST_TASK_ROWS, _TASK_WORK // row_work))


def nearly_nearest(
    rows: np.ndarray, centres: np.ndarray, scale: np.ndarray, rng: np.random.Generator
) -> Nearest:
    """A centre that is the nearest or close to it, found through groups where that is quicker."""
    group_count = math.isqrt(len(centres))
    if len(centres) <= _FLAT_CENTRES or len(rows) <= _FLAT_ROWS_PER_GROUP * group_count:
        return _flat_search(rows, centres, scale, _SLACK)
    grouping = group_neighbours(centres, scale, group_count, rng)
    coarse = _pack(grouping.centres, scale)
    fine = search.Centres(machine.isa(), centres[grouping.order], scale, grouping.starts)
    found = _room_for(rows, len(scale))

    def run(part: slice) -> None:
        labels = found.labels[part]
        distances = found.distances[part]
        fine.nearest_via(coarse, rows[part], _SLACK, grouping.order, labels, distances)

    is_wide = len(scale) >= _WIDE_FEATURES
    rows_per_group = _WIDE_TASK_ROWS_PER_GROUP if is_wide else _TASK_ROWS_PER_GROUP
    task_rows = rows_per_group * len(grouping.centres)
    machine.parallel(run, machine.chunks(len(rows), task_rows))
    return found


def group_neighbours(
    points: np.ndarray, scale: np.ndarray, count: int, rng: np.random.Generator
) -> Grouping:
    """Up to `count` groups of nearby points, by a little k-means from a random start."""
    centres = points[rng.choice(len(points), count, replace=False)]
    weights = np.ones(len(points))
    for _ in range(_GROUPING_ROUNDS):
        labels = _flat_search(points, centres, scale, _SLACK).labels
        sizes, sums = sums_by_label(points, weights, labels, len(centres))
        occupied = sizes > 0
        centres = sums[occupied] / sizes[occupied, None]

    labels = _flat_search(points, centres, scale, _SLACK).labels
    sizes = np.bincount(labels, minlength=len(centres))
    occupied = sizes > 0
    # numpy sorts keys of up to 16 bits by radix, several times quicker.
    narrow_labels = labels.astype(np.min_scalar_type(count))
    order = np.argsort(narrow_labels, kind="stable")
    starts = np.concatenate([[0], np.cumsum(sizes[occupied])])
    return Grouping(centres[occupied], order.astype(np.int32), starts.astype(np.intp))


def plus_plus(
    rows: np.ndarray, weights: np.ndarray, scale: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    """Indexes of greedy k-means++ seeds: one for each row of `draws`, while distinct rows last.

    `draws` holds uniform random numbers, one for each candidate that is tried for a seed.
    """
    chosen = np.empty(len(draws), np.intp)
    count = search.plus_plus(machine.isa(), rows, weights, scale, draws, chosen)
    return chosen[:count]


def _pack(centres: np.ndarray, scale: np.ndarray, is_rough: bool = False) -> search.Centres:
    """The centres as one group. The kernels check no bounds, so shapes are checked here."""
    if not len(centres) or centres.shape[1] != len(scale):
        raise ValueError(f"centres of shape {centres.shape} do not fit {len(scale)} features")
    starts = np.array([0, len(centres)], np.intp)
    return search.Centres(machine.isa(), np.ascontiguousarray(centres), scale, starts, is_rough)


def _room_for(rows: np.ndarray, width: int) -> Nearest:
    """Empty arrays for a kernel to write the answer to."""
    if rows.shape[1] != width:
        raise ValueError(f"rows of shape {rows.shape} do not fit {width} features")
    return Nearest(labels=np.empty(len(rows), np.int32), distances=np.empty(len(rows)))
