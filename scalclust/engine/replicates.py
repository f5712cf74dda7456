"""Standard errors of centres, by the method of random groups.

Rows that were read together (a range of a random scan) go into the same one of `BLOCKS` blocks.
The error comes from how much the blocks disagree, so rows that resemble their neighbours on disk
do not pass for independent evidence. The final clusters are not known while rows are read, so each
block is kept as a few summaries, cut along the clusters of the moment.
"""

from dataclasses import dataclass, field

import numpy as np

from scalclust.engine.merging import merge_down
from scalclust.engine.summaries import Summaries
from scalclust.kernels.search import nearest

BLOCKS = 32


@dataclass(frozen=True, eq=False)
class Replicates:
    pieces: Summaries = field(metadata={"inline": True})  # none straddles two clusters
    blocks: np.ndarray = field(metadata={"dtype": np.intp})  # the block of each piece

    @classmethod
    def empty(cls) -> "Replicates":
        return cls(Summaries.empty(0), np.empty(0, np.intp))

    def with_rows(
        self, rows: Summaries, blocks: np.ndarray, centres: np.ndarray, scale: np.ndarray
    ) -> "Replicates":
        """Rows with a negative block have been counted before."""
        k = len(centres)
        cells = _cells(rows.without_cross(), blocks, centres, scale)
        new = Replicates(cells.occupied(), np.flatnonzero(cells.weight) // k)
        return self.joined(new, k, scale)

    def joined(self, other: "Replicates", k: int, scale: np.ndarray) -> "Replicates":
        width = len(scale)
        pieces = Summaries.join([self.pieces.widened(width), other.pieces.widened(width)])
        blocks = np.concatenate([self.blocks, other.blocks])
        # Pieces of one block. The gap between the two makes merging rare.
        most, after_merging = 3 * k + 64, 2 * k + 16
        if len(pieces) <= BLOCKS * most:
            return Replicates(pieces, blocks)
        rng = np.random.default_rng(0)
        by_block = [
            merge_down(pieces[blocks == block], after_merging, scale, rng)
            for block in range(BLOCKS)
        ]
        counts = [len(each) for each in by_block]
        return Replicates(Summaries.join(by_block), np.repeat(np.arange(BLOCKS), counts))

    def standard_errors(self, centres: np.ndarray, scale: np.ndarray, share: float) -> np.ndarray:
        """Of each cluster's mean, its boundaries held fixed. NaN if only one block saw it.

        `share` is the part of the table that was read. The error falls to 0 as it nears 1.
        """
        cells = _cells(self.pieces.widened(len(scale)), self.blocks, centres, scale)
        # These are [block, cluster, feature].
        weight = cells.weight.reshape(BLOCKS, len(centres), 1)
        gaps = cells.mean.reshape(BLOCKS, *centres.shape) - centres
        blocks = np.count_nonzero(weight, axis=0)
        total = weight.sum(axis=0)
        with np.errstate(all="ignore"):
            mean_gap = (weight * gaps).sum(axis=0) / total
            residuals = weight * (gaps - mean_gap)
            variance = (residuals**2).sum(axis=0) / total**2 * blocks / (blocks - 1)
            return np.where(blocks > 1, np.sqrt(variance * (1 - share)), np.nan)


def _cells(
    points: Summaries, blocks: np.ndarray, centres: np.ndarray, scale: np.ndarray
) -> Summaries:
    """A summary for each pair of block and cluster, block by block."""
    k = len(centres)
    labels = nearest(points.mean, centres, scale).labels
    cells = blocks.astype(np.int32) * k + labels
    return points.combine(np.where(blocks < 0, -1, cells), BLOCKS * k)
