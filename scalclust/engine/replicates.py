"""Standard errors of centres, by the method of random groups.

Rows that were read together (a range of a random scan) go into the same one of `BLOCKS` groups.
The error comes from how much the groups disagree, so rows that resemble their neighbours on disk
do not pass for independent evidence.
"""

import numpy as np

from scalclust.engine.merging import merge_down
from scalclust.engine.summaries import Summaries
from scalclust.kernels.search import nearest

BLOCKS = 32


class Replicates:
    """For each group, a few summaries that do not straddle clusters."""

    def __init__(self, pieces: Summaries, blocks: np.ndarray) -> None:
        self.pieces, self.blocks = pieces, blocks

    @classmethod
    def empty(cls, width: int = 0) -> "Replicates":
        return cls(Summaries.empty(width), np.empty(0, np.intp))

    def with_rows(
        self, rows: Summaries, blocks: np.ndarray, centres: np.ndarray, scale: np.ndarray
    ) -> "Replicates":
        """Rows with a negative block have been counted before."""
        cells = _cells(rows.without_cross(), blocks, centres, scale)
        owners = np.flatnonzero(cells.weight) // len(centres)
        return self.joined(Replicates(cells.occupied(), owners), len(centres), scale)

    def joined(self, other: "Replicates", k: int, scale: np.ndarray) -> "Replicates":
        pieces = Summaries.join([each.pieces.widened(len(scale)) for each in (self, other)])
        blocks = np.concatenate([self.blocks, other.blocks])
        if len(pieces) <= BLOCKS * (3 * k + 64):
            return Replicates(pieces, blocks)
        rng = np.random.default_rng(0)
        groups = [merge_down(pieces[blocks == b], 2 * k + 16, scale, rng) for b in range(BLOCKS)]
        return Replicates(
            Summaries.join(groups), np.repeat(np.arange(BLOCKS), list(map(len, groups)))
        )

    def standard_errors(self, centres: np.ndarray, scale: np.ndarray, share: float) -> np.ndarray:
        """Of each cluster's mean, its boundaries held fixed. NaN if only one group saw it."""
        cells = _cells(self.pieces.widened(len(scale)), self.blocks, centres, scale)
        weight = cells.weight.reshape(BLOCKS, len(centres), 1)
        gaps = cells.mean.reshape(BLOCKS, *centres.shape) - centres
        groups, total = np.count_nonzero(weight, axis=0), weight.sum(axis=0)
        with np.errstate(all="ignore"):
            residuals = weight * (gaps - (weight * gaps).sum(axis=0) / total)
            variance = (residuals**2).sum(axis=0) / total**2 * groups / (groups - 1)
            return np.where(groups > 1, np.sqrt(variance * (1 - share)), np.nan)


def _cells(
    points: Summaries, blocks: np.ndarray, centres: np.ndarray, scale: np.ndarray
) -> Summaries:
    labels = nearest(points.mean, centres, scale).labels
    cells = np.where(blocks < 0, -1, blocks.astype(np.int32) * len(centres) + labels)
    return points.combine(cells, BLOCKS * len(centres))
