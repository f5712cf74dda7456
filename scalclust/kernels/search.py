"""Nearest centres. Distances are squared, after multiplying each feature by its `scale`."""

import math
from typing import NamedTuple

import numpy as np

from scalclust.kernels import machine
from scalclust.kernels.moments import sums_by_label
from scalclust_ext import search

# While fitting, a centre that is within 2% of the nearest may stand in for it.
_SLACK = 0.02
# Up to here one flat search costs no more than two small ones.
_FLAT_CENTRES = 128
# Multiply-adds in one task: long enough to hide the hand-over to a thread.
_TASK_WORK = 1 << 24


class Nearest(NamedTuple):
    labels: np.ndarray
    distances: np.ndarray


def nearest(
    rows: np.ndarray, centres: np.ndarray, scale: np.ndarray, gaps: np.ndarray | None = None
) -> Nearest:
    """Exact, with ties going to the lowest index. `gaps` gets the runner-up's extra distance."""
    return _flat(rows, centres, scale, 0, gaps)


def _flat(
    rows: np.ndarray,
    centres: np.ndarray,
    scale: np.ndarray,
    slack: float,
    gaps: np.ndarray | None = None,
) -> Nearest:
    packed = _pack(centres, scale)
    labels, distances = found = _room_for(rows, len(scale))

    def run(part: slice) -> None:
        part_gaps = None if gaps is None else gaps[part]
        packed.nearest(rows[part], slack, labels[part], distances[part], part_gaps)

    size = max(256, _TASK_WORK // ((len(centres) + 16) * (len(scale) + 8)))
    machine.parallel(run, machine.chunks(len(rows), size))
    return found


def nearly_nearest(
    rows: np.ndarray, centres: np.ndarray, scale: np.ndarray, rng: np.random.Generator
) -> Nearest:
    """A search in two levels, through about √M coarse centres. It may miss across their borders."""
    if len(centres) <= _FLAT_CENTRES or len(rows) <= 4 * math.isqrt(len(centres)):
        return _flat(rows, centres, scale, _SLACK)
    coarse, order, starts = group(centres, scale, math.isqrt(len(centres)), rng)
    router = _pack(coarse, scale)
    fine = search.Centres(machine.isa(), centres[order], scale, starts)
    labels, distances = found = _room_for(rows, len(scale))

    def run(part: slice) -> None:
        fine.nearest_via(router, rows[part], _SLACK, order, labels[part], distances[part])

    # Enough rows to fill each group's vector lanes, few enough to stay in cache between levels.
    machine.parallel(
        run, machine.chunks(len(rows), (128 if len(scale) < 256 else 48) * len(coarse))
    )
    return found


def group(
    points: np.ndarray, scale: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Up to `count` groups of neighbours: their centres, the points by group, and the bounds."""
    centres = points[rng.choice(len(points), count, replace=False)]
    ones = np.ones(len(points))
    for _ in range(2):
        labels = _flat(points, centres, scale, _SLACK).labels
        sizes, sums = sums_by_label(points, ones, labels, len(centres))
        centres = sums[sizes > 0] / sizes[sizes > 0, None]
    labels = _flat(points, centres, scale, _SLACK).labels
    sizes = np.bincount(labels, minlength=len(centres))
    # numpy sorts 16-bit keys by radix, several times quicker.
    order = np.argsort(labels.astype(np.min_scalar_type(count)), kind="stable")
    starts = np.concatenate([[0], np.cumsum(sizes[sizes > 0])]).astype(np.intp)
    return centres[sizes > 0], order.astype(np.int32), starts


def plus_plus(
    rows: np.ndarray, weights: np.ndarray, scale: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    """Indexes of greedy k-means++ seeds: one for each row of `draws`, while distinct rows last."""
    chosen = np.empty(len(draws), np.intp)
    return chosen[: search.plus_plus(machine.isa(), rows, weights, scale, draws, chosen)]


def _pack(centres: np.ndarray, scale: np.ndarray) -> search.Centres:
    if not len(centres) or centres.shape[1] != len(scale):
        raise ValueError(f"centres of shape {centres.shape} do not fit {len(scale)} features")
    bounds = np.array([0, len(centres)], np.intp)
    return search.Centres(machine.isa(), np.ascontiguousarray(centres), scale, bounds)


def _room_for(rows: np.ndarray, width: int) -> Nearest:
    if rows.shape[1] != width:
        raise ValueError(f"rows of shape {rows.shape} do not fit {width} features")
    return Nearest(np.empty(len(rows), np.int32), np.empty(len(rows)))
