"""Agglomerative merging of summaries, cheapest first by Ward's cost."""

import numpy as np

from scalclust.engine.summaries import Summaries
from scalclust.kernels.compress import cheapest_partners, merge_cheap

# A summary that several want gets dearer with each. Without leeway it would take one a round.
_LEEWAY = 1.5


def merge_down(
    summaries: Summaries, most: int, scale: np.ndarray, rng: np.random.Generator, spare: int = 0
) -> Summaries:
    """To at most `most`, and up to `spare` fewer if the last round has cheap merges left."""
    while len(summaries) > most:
        wanted = len(summaries) - most + spare
        partners, costs = cheapest_partners(summaries.mean, summaries.weight, scale, rng)
        # A pair is often listed from both sides. The dearer half waits for other choices.
        order = np.argsort(costs, kind="stable")[: min(2 * wanted, len(summaries) // 2)]
        limit = float(costs[order[-1]]) * _LEEWAY
        means, weights = summaries.mean, summaries.weight
        labels = merge_cheap(means, weights, scale, order, partners, limit, wanted)
        summaries = summaries.combine(labels, int(labels.max()) + 1)
    return summaries


def merge_dense(
    summaries: Summaries, limit: float, fewest: int, scale: np.ndarray, rng: np.random.Generator
) -> Summaries:
    """Merge mutual neighbours for as long as the result is within the density limit."""
    while len(summaries) > fewest:
        partners, _ = cheapest_partners(summaries.mean, summaries.weight, scale, rng)
        labels = np.arange(len(summaries))
        first = np.flatnonzero((partners[partners] == labels) & (labels < partners))
        pairs = summaries[first].combine_onto(
            labels[: len(first)], len(first), summaries[partners[first]]
        )
        first = first[is_dense(pairs, limit, scale)][: len(summaries) - fewest]
        if not first.size:
            break
        labels[partners[first]] = first
        summaries = summaries.combine(labels, len(summaries)).occupied()
    return summaries


def is_dense(summaries: Summaries, limit: float, scale: np.ndarray) -> np.ndarray:
    dense: np.ndarray = (summaries.variance * scale**2).max(axis=1, initial=0) <= limit**2
    return dense
