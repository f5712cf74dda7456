"""Where new subclusters start.

Seeds are rows, drawn in proportion to their squared error as in k-means++. The new rows get the
share of the subclusters that they have of the error. On steady data that share dwindles as the scan
goes on, and it jumps when the rows move somewhere new, as they do in a sorted table.
"""

import math

import numpy as np

from scalclust.engine.summaries import Summaries
from scalclust.kernels.search import nearly_nearest

# Seeds are drawn from a sample of this many rows for each subcluster allowed.
_SAMPLED_ROWS = 4
# They are drawn in rounds that grow, because one far group would otherwise draw them all.
_MOST_ROUNDS = 8
_SMALLEST_ROUND = 16
_GROWTH = 4
_FIRST_ROUND_PARTS = 64  # the first round takes one part in this many of the seeds wanted
# A round that gives this share of the seeds that are still wanted is the last.
_NEARLY_ALL = 0.9


def choose_seeds(
    incoming: Summaries,
    subclusters: Summaries,
    most: int,
    scale: np.ndarray,
    rng: np.random.Generator,
    misfits: int,
) -> np.ndarray:
    """Rows to start subclusters at, when there may be `most` subclusters in all."""
    rows, weights = sample_rows(incoming, _SAMPLED_ROWS * most, rng, misfits)
    if len(subclusters):
        seeds, centres = rows[:0], subclusters.mean
    elif len(incoming) <= most:  # there is room for every distinct row
        return np.unique(rows, axis=0)
    else:
        seeds = centres = rows[:1]
    old_error = subclusters.error(scale)
    errors = weights * nearly_nearest(rows, centres, scale, rng).distances
    for round_number in range(_MOST_ROUNDS):
        new_error = errors.sum()
        if not new_error:
            break
        deserved = math.ceil(most * new_error / (new_error + old_error))
        wanted = deserved - len(seeds)
        if wanted <= 0:
            break
        count = _round_size(round_number, wanted, len(seeds))
        drawn = rows[_draw(errors, new_error, count, rng)]
        seeds = np.concatenate([seeds, drawn])
        if len(drawn) >= _NEARLY_ALL * wanted:
            break
        errors_to_drawn = weights * nearly_nearest(rows, drawn, scale, rng).distances
        np.minimum(errors, errors_to_drawn, out=errors)
    return seeds


def _round_size(round_number: int, wanted: int, placed: int) -> int:
    """Each round multiplies the seeds placed, and the share of those wanted, by `_GROWTH`."""
    by_placed = (_GROWTH - 1) * placed
    by_round = wanted // _FIRST_ROUND_PARTS * _GROWTH**round_number
    return min(wanted, max(_SMALLEST_ROUND, by_placed, by_round))


def _draw(errors: np.ndarray, total: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """Up to `count` different indexes, each with a chance in proportion to its error.

    The errors are laid end to end, and a comb of evenly spaced marks is dropped on them.
    """
    marks = (np.arange(count) + rng.random()) * (total / count)
    drawn = np.searchsorted(errors.cumsum(), marks).clip(max=len(errors) - 1)
    is_first_hit = np.diff(drawn, prepend=-1) > 0
    return drawn[is_first_hit]


def sample_rows(
    points: Summaries, size: int, rng: np.random.Generator, certain: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The first `certain` points and an even sample of the rest, weighted to stand for them."""
    rest = len(points) - certain
    drawn = sample_indexes(rest, size, rng)
    if len(drawn) == rest:
        return points.mean, points.weight
    indexes = np.concatenate([np.arange(certain), certain + drawn])
    weights = points.weight[indexes]
    weights[certain:] *= rest / size
    return points.mean[indexes], weights


def sample_indexes(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """One from each of `size` equal stretches of `count` items, or all if there are no more."""
    if count <= size:
        return np.arange(count)
    drawn = ((np.arange(size) + rng.random(size)) * (count / size)).astype(np.intp)
    return drawn.clip(max=count - 1)
