"""Which summaries to merge, and which rows are safe to discard."""

from itertools import pairwise

import numpy as np

from scalclust.kernels import machine
from scalclust.kernels.search import group
from scalclust_ext import compress

# Partners are sought among about this many neighbours, which keeps merging linear in summaries.
_NEIGHBOURS = 64


def cheapest_partners(
    means: np.ndarray, weights: np.ndarray, scale: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For each summary, the neighbour that is cheapest to merge with, and Ward's cost of it."""
    count, isa = len(means), machine.isa()
    if count < 4 * _NEIGHBOURS:
        groups = [np.arange(count, dtype=np.int32)]
    else:
        _, order, starts = group(means, scale, count // _NEIGHBOURS, rng)
        groups = [order[start:stop] for start, stop in pairwise(starts)]
    partners, costs = np.empty(count, np.int32), np.empty(count)

    def run(members: np.ndarray) -> None:
        compress.cheapest_partners(isa, means, weights, scale, members, partners, costs)

    machine.parallel(run, groups)
    return partners, costs


def merge_cheap(
    means: np.ndarray,
    weights: np.ndarray,
    scale: np.ndarray,
    order: np.ndarray,
    partners: np.ndarray,
    limit: float,
    most: int,
) -> np.ndarray:
    """Labels from 0 that join each of `order` to its partner while that costs at most `limit`."""
    roots = np.empty(len(means), np.int32)
    compress.merge_cheap(
        machine.isa(),
        means.copy(),
        weights.copy(),
        scale,
        order.astype(np.int32),
        partners,
        limit,
        most,
        roots,
    )
    return np.unique(roots, return_inverse=True)[1].astype(np.int32)


def stays_nearest(
    rows: np.ndarray, centres: np.ndarray, leeway: np.ndarray, scale: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    stays = np.empty(len(rows), np.uint8)

    def run(part: slice) -> None:
        compress.stays_nearest(rows[part], centres, leeway, scale, labels[part], stays[part])

    machine.parallel(run, machine.chunks(len(rows), 8192))
    return stays.view(bool)
