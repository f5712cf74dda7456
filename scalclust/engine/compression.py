"""Secondary compression: fold rows into subclusters, whose number is bounded by cost.

New subclusters are seeded where the incoming rows fit the old ones worst. Each row then joins its
nearest subcluster, except for the few that fit worst of all, which stay rows. If that makes too
many subclusters, the pairs that are cheapest to merge are merged. No tolerance has to be tuned, and
space is freed whatever the data.
"""

from dataclasses import dataclass, replace

import numpy as np

from scalclust.engine.lean import Placing
from scalclust.engine.merging import is_dense, merge_dense, merge_down, merge_down_thoroughly
from scalclust.engine.seeding import choose_seeds
from scalclust.engine.summaries import Summaries
from scalclust.kernels.search import nearly_nearest

# Merging may go this far below the limit, so that it is needed only now and then.
_SPARE = 0.15
# Up to this many times too many summaries, merging alone is quick enough to condense them.
_MERGEABLE = 4
# To find the n largest errors, about this many times n are looked at first.
_SAMPLED_FOR_LARGEST = 16
_FAR_SHARES = (0.1, 0.5)  # the least and the most of the subclusters that far points get


@dataclass(frozen=True)
class Compression:
    """How to compress."""

    scale: np.ndarray
    most: int  # subclusters
    retain: int = 0  # rows
    fewest: int = 1  # subclusters that merging within the density limit must leave
    density_limit: float | None = None
    min_size: int = 1
    lean: Placing | None = None  # for a lean summary

    def merged(self, summaries: Summaries, rng: np.random.Generator, spare: int = 0) -> Summaries:
        """To at most `most`. A lean summary has none to spare."""
        if self.lean:
            return merge_down_thoroughly(summaries, self.most, self.scale, rng)
        return merge_down(summaries, self.most, self.scale, rng, spare)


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
        seeds = choose_seeds(incoming, subclusters, how.most, how.scale, rng, misfits)
        if how.lean:
            labels, errors = how.lean.placed(incoming, subclusters.mean, seeds, rng)
        else:
            centres = np.concatenate([subclusters.mean, seeds])
            labels, errors = nearly_nearest(incoming.mean, centres, how.scale, rng)
        if how.retain:
            errors *= incoming.weight
            if how.density_limit or how.min_size > 1:
                _favour_sparse(incoming, subclusters, labels, errors, how)
            kept = _largest(errors, how.retain)
            labels[kept] = -1
        count = len(subclusters) + len(seeds)
        subclusters = incoming.combine_onto(labels, count, subclusters).occupied()
    if how.density_limit:
        subclusters = merge_dense(subclusters, how.density_limit, how.fewest, how.scale, rng)
    return how.merged(subclusters, rng, spare=int(how.most * _SPARE)), kept


def compress_apart(
    incoming: Summaries,
    subclusters: Summaries,
    shells: list[np.ndarray],
    how: Compression,
    rng: np.random.Generator,
    misfits: int,
) -> tuple[Summaries, np.ndarray]:
    """As `compress`, but each shell by itself. By cost alone, wild rows would take all the room.

    `shells` has a number for each incoming row, and one for each subcluster. 0 is the innermost.
    """
    is_row_far, is_subcluster_far = (each > 0 for each in shells)
    far = Summaries.join([incoming[is_row_far], subclusters[is_subcluster_far]])
    if len(far):
        share = far.weight.sum() / (incoming.weight.sum() + subclusters.weight.sum())
        room = max(int(how.most * np.clip(share, *_FAR_SHARES)), 1)
        of_far = np.concatenate([each[each > 0] for each in shells])
        far = _condensed_by_shell(far, of_far, room, how.scale, rng)
    near = np.flatnonzero(~is_row_far)
    misfits -= int(np.count_nonzero(is_row_far[:misfits]))
    how = replace(how, most=how.most - len(far))
    rows = incoming[near] if is_row_far.any() else incoming
    subclusters, kept = compress(rows, subclusters[~is_subcluster_far], how, rng, misfits)
    return Summaries.join([subclusters, far]), near[kept]


def _condensed_by_shell(
    points: Summaries, shells: np.ndarray, most: int, scale: np.ndarray, rng: np.random.Generator
) -> Summaries:
    """Each shell gets one summary, and more by its weight."""
    ranks = np.unique(shells, return_inverse=True)[1].clip(max=most - 1)
    weights = np.bincount(ranks, points.weight)
    rooms = 1 + (weights / weights.sum() * (most - len(weights))).astype(int)
    parts = [condense(points[ranks == rank], room, scale, rng) for rank, room in enumerate(rooms)]
    return Summaries.join(parts)


def condense(
    points: Summaries,
    most: int,
    scale: np.ndarray,
    rng: np.random.Generator,
    lean: Placing | None = None,
) -> Summaries:
    """At most `most` summaries of the same rows."""
    how = Compression(scale, most, retain=most // 4, lean=lean)
    if len(points) > _MERGEABLE * most:
        nothing = Summaries.empty(points.width, points.full)
        subclusters, kept = compress(points, nothing, how, rng)
        points = Summaries.join([subclusters, points[kept]])
    return how.merged(points, rng)


def _favour_sparse(
    incoming: Summaries,
    subclusters: Summaries,
    labels: np.ndarray,
    errors: np.ndarray,
    how: Compression,
) -> None:
    """Raise the errors of rows whose subcluster would be too wide or too small, above all others.

    That puts them first in line to be retained.
    """
    count = max(int(labels.max()) + 1, len(subclusters))
    failing = np.bincount(labels, minlength=count) < how.min_size
    failing[: len(subclusters)] = False  # only a new subcluster can be too small
    if how.density_limit:
        candidates = incoming.combine_onto(labels, count, subclusters)
        failing |= ~is_dense(candidates, how.density_limit, how.scale)
    errors[failing[labels]] += errors.max() or 1


def _largest(errors: np.ndarray, count: int) -> np.ndarray:
    """The indexes, in order, of the `count` largest errors that are not 0."""
    # The count-th largest of a sample is a floor that spares sorting most of the rest.
    stride = max(len(errors) // (_SAMPLED_FOR_LARGEST * count), 1)
    sample = errors[::stride]
    floor = np.partition(sample, -count)[-count] if len(sample) > count else 0
    candidates = np.flatnonzero(errors >= floor if floor else errors)
    if len(candidates) <= count:
        return candidates
    largest = np.argpartition(errors[candidates], -count)[-count:]
    return np.sort(candidates[largest])
