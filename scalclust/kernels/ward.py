"""Ward's merging, one pair at a time, from a matrix of the costs of all pairs."""

from itertools import combinations_with_replacement, pairwise

import numpy as np

from scalclust.kernels import machine
from scalclust.kernels.search import group_neighbours
from scalclust_ext.compress import merge_in_turn

_MOST_POINTS = 3000  # in one matrix, which then takes 72 MB
_ORIGIN_POINTS = 16  # whose median is an origin that no wild point has moved
_BLOCK_POINTS = 240  # so that the costs of a block stay in cache


def ward_labels(
    means: np.ndarray, weights: np.ndarray, scale: np.ndarray, most: int, rng: np.random.Generator
) -> np.ndarray:
    """Labels from 0 that make the cheapest merges, until there are `most` summaries.

    Very many summaries merge only within groups of neighbours, which can leave more.
    """
    merges = len(means) - most
    found = [_merges(means, weights, scale, group, merges) for group in _groups(means, scale, rng)]
    pairs, costs = map(np.concatenate, zip(*found, strict=True))
    roots = np.arange(len(means))
    for kept, joining in pairs[np.argsort(costs, kind="stable")[:merges][::-1]].tolist():
        roots[joining] = roots[kept]
    return np.unique(roots, return_inverse=True)[1].astype(np.int32)


def _groups(means: np.ndarray, scale: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    if len(means) <= _MOST_POINTS:
        return [np.arange(len(means))]
    grouping = group_neighbours(means, scale, 2 * len(means) // _MOST_POINTS, rng)
    groups = [grouping.order[start:stop] for start, stop in pairwise(grouping.starts)]
    return [part for each in groups for part in np.array_split(each, len(each) // _MOST_POINTS + 1)]


def _merges(
    means: np.ndarray, weights: np.ndarray, scale: np.ndarray, members: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of `members` in the order in which they merge, and costs that never fall."""
    own_weights = weights[members]
    pairs, costs = np.empty((most, 2), np.int32), np.empty(most)
    count = merge_in_turn(_costs(means[members], own_weights, scale), own_weights, pairs, costs)
    return members[pairs[:count]], np.maximum.accumulate(costs[:count])


def _costs(means: np.ndarray, weights: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Half of Ward's, for each pair."""
    origin = np.median(means[:: len(means) // _ORIGIN_POINTS + 1], axis=0)
    points = (means - origin) * scale
    half_norms, inverses = np.einsum("ij,ij->i", points, points) / 2, 1 / weights
    costs = np.empty((len(points), len(points)))

    def fill(block: tuple[slice, slice]) -> None:
        rows, columns = block
        found = points[rows] @ points[columns].T
        np.subtract(half_norms[rows, None] + half_norms[columns], found, out=found)
        found /= inverses[rows, None] + inverses[columns]
        costs[rows, columns], costs[columns, rows] = found, found.T

    parts = machine.chunks(len(points), _BLOCK_POINTS)
    machine.parallel(fill, list(combinations_with_replacement(parts, 2)))
    np.fill_diagonal(costs, np.inf)
    return costs
