"""Secondary compression: fold rows into subclusters, whose number is bounded by cost."""

from dataclasses import dataclass

import numpy as np

from scalclust.engine.merging import is_dense, merge_dense, merge_down
from scalclust.engine.summaries import Summaries
from scalclust.kernels.search import nearly_nearest

# New subclusters are seeded from this many rows for each subcluster allowed.
_PROBE_ROWS = 4
_SEEDING_ROUNDS = 8
# Merging may go this far below the limit, so that it is needed only now and then.
_SPARE = 0.15


@dataclass(frozen=True)
class Compression:
    scale: np.ndarray
    most: int  # subclusters
    retain: int = 0  # rows
    fewest: int = 1  # subclusters that merging within the density limit must leave
    density_limit: float | None = None
    min_size: int = 1


def compress(
    incoming: Summaries,
    subclusters: Summaries,
    how: Compression,
    rng: np.random.Generator,
    misfits: int = 0,
) -> tuple[Summaries, np.ndarray]:
    """The new subclusters, and the indexes of the incoming rows that stay out of them.

    Those are the rows that fit worst. The caller puts them first in the next fill and gives their
    number as `misfits`, so that a rare group that sampling missed gets its own subcluster then.
    """
    kept = np.empty(0, np.intp)
    if len(incoming):
        seeds = _seeds(incoming, subclusters, how, rng, misfits)
        centres = np.concatenate([subclusters.mean, seeds])
        labels, distances = nearly_nearest(incoming.mean, centres, how.scale, rng)
        if how.retain:
            distances *= incoming.weight
            if how.density_limit or how.min_size > 1:
                _favour_sparse(incoming, subclusters, labels, distances, how)
            kept = _largest(distances, how.retain)
            labels[kept] = -1
        subclusters = incoming.combine_onto(labels, len(centres), subclusters).occupied()
    if how.density_limit:
        subclusters = merge_dense(subclusters, how.density_limit, how.fewest, how.scale, rng)
    return merge_down(subclusters, how.most, how.scale, rng, int(how.most * _SPARE)), kept


def condense(
    points: Summaries, most: int, scale: np.ndarray, rng: np.random.Generator
) -> Summaries:
    """At most `most` summaries of the same rows."""
    if len(points) <= 4 * most:
        return merge_down(points, most, scale, rng)
    nothing = Summaries.empty(points.width, points.full)
    subclusters, kept = compress(points, nothing, Compression(scale, most, most // 4), rng)
    return merge_down(Summaries.join([subclusters, points[kept]]), most, scale, rng)


def _seeds(
    incoming: Summaries,
    subclusters: Summaries,
    how: Compression,
    rng: np.random.Generator,
    misfits: int,
) -> np.ndarray:
    """Rows to start subclusters at, drawn in proportion to their squared error.

    The new rows get the share of the subclusters that they have of the error. On steady data that
    dwindles as the scan goes on, and it jumps when the rows move somewhere new.
    """
    rows, weights = probe(incoming, _PROBE_ROWS * how.most, rng, misfits)
    if not len(subclusters) and len(incoming) <= how.most:
        return np.unique(rows, axis=0)
    settled = subclusters.error(how.scale)
    seeds = [rows[: 0 if len(subclusters) else 1]]
    start = subclusters.mean if len(subclusters) else seeds[0]
    errors = weights * nearly_nearest(rows, start, how.scale, rng).distances
    for round_ in range(_SEEDING_ROUNDS):
        error, placed = errors.sum(), sum(map(len, seeds))
        wanted = int(np.ceil(how.most * error / (error + settled))) - placed if error else 0
        if wanted <= 0:
            break
        # In growing rounds, because one far group would otherwise draw all the seeds.
        count = min(wanted, max(16, 3 * placed, wanted // 64 << 2 * round_))
        marks = (np.arange(count) + rng.random()) * (error / count)
        drawn = np.searchsorted(errors.cumsum(), marks).clip(max=len(rows) - 1)
        drawn = drawn[np.diff(drawn, prepend=-1) > 0]
        seeds.append(rows[drawn])
        if len(drawn) >= 0.9 * wanted:
            break
        nearer = weights * nearly_nearest(rows, seeds[-1], how.scale, rng).distances
        np.minimum(errors, nearer, out=errors)
    return np.concatenate(seeds)


def probe(
    points: Summaries, size: int, rng: np.random.Generator, certain: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The first `certain` points and an even sample of the rest, weighted to stand for them."""
    rest = len(points) - certain
    if rest <= size:
        return points.mean, points.weight
    drawn = certain + ((np.arange(size) + rng.random(size)) * (rest / size)).astype(np.intp)
    indexes = np.concatenate([np.arange(certain), drawn.clip(max=len(points) - 1)])
    weights = points.weight[indexes]
    weights[certain:] *= rest / size
    return points.mean[indexes], weights


def _favour_sparse(
    incoming: Summaries,
    subclusters: Summaries,
    labels: np.ndarray,
    errors: np.ndarray,
    how: Compression,
) -> None:
    """Put first in line to be retained the rows whose subcluster would be too wide or too small."""
    count = max(int(labels.max()) + 1, len(subclusters))
    failing = np.bincount(labels, minlength=count) < how.min_size
    failing[: len(subclusters)] = False
    if how.density_limit:
        candidates = incoming.combine_onto(labels, count, subclusters)
        failing |= ~is_dense(candidates, how.density_limit, how.scale)
    errors[failing[labels]] += errors.max() or 1


def _largest(errors: np.ndarray, count: int) -> np.ndarray:
    # The count-th largest of a sample is a floor that spares sorting most of the rest.
    sample = errors[:: max(len(errors) // (16 * count), 1)]
    floor = np.partition(sample, -count)[-count] if len(sample) > count else 0
    above = np.flatnonzero(errors >= floor if floor else errors)
    if len(above) > count:
        above = np.sort(above[np.argpartition(errors[above], -count)[-count:]])
    return above
