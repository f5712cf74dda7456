"""From the fine bins of a pass to a number's quantiles and histogram.

The rows of a bin are taken to be spread evenly from its least value to its greatest.
"""

from collections.abc import Sequence

import numpy as np

from scalclust.kernels.binning import BinnedColumn, Bins
from scalclust.labels.profiling.edges import Extent, edges_for
from scalclust.models.counted import QUANTILES, ColumnProfile, Distribution, Reading, Spacing
from scalclust.table import Kind

_READINGS = {
    Kind.BOOLEAN: Reading.BOOLEAN,
    Kind.DATE: Reading.DATE,
    Kind.TIMESTAMP: Reading.TIMESTAMP,
    Kind.INTERVAL: Reading.INTERVAL,
}
_OF_EXTENT = (0, 0.01, 0.25, 0.5, 0.75, 0.99, 1)  # the quantiles that begin an `Extent`
_SMALL = 0.05  # the quantile of the sizes at which a log scale begins
_ROUNDING = 1e-12  # so that 0.05 of 60 rows is 3 rows, and not a hair more


def number_profile(
    name: str, is_fitted: bool, kind: Kind, values: BinnedColumn, rows: np.ndarray
) -> ColumnProfile:
    """`rows` are those of each cluster."""
    k, bins = len(rows), values.bins
    reading = _READINGS.get(kind, Reading.NUMBER)
    is_exact = bool((bins.low == bins.high).all())
    is_whole = all((ends == np.floor(ends)).all() for ends in (bins.low, bins.high))
    pooled = values.pooled
    edges, spacing = np.zeros(1), Spacing.LINEAR
    if len(bins.counts):
        extent = _extent(pooled, is_whole)
        is_flag = is_whole and extent.least >= 0 and extent.greatest <= 1
        if is_flag and reading in (Reading.NUMBER, Reading.BOOLEAN):
            reading = Reading.FLAG if reading is Reading.NUMBER else reading
            edges, spacing = np.arange(3.0), Spacing.UNIT
        else:
            # In MySQL and SQLite a boolean can hold any small integer.
            reading = Reading.NUMBER if reading is Reading.BOOLEAN else reading
            edges, spacing = edges_for(extent, reading)
    elif reading is Reading.BOOLEAN:
        edges, spacing = np.arange(3.0), Spacing.UNIT
    distribution = Distribution(
        means=values.means,
        quantiles=_quantiles(bins, k, QUANTILES, is_whole),
        overall_quantiles=_quantiles(pooled, 1, QUANTILES, is_whole)[0],
        edges=edges,
        counts=_histograms(bins, k, edges, is_whole),
        spacing=spacing,
    )
    # Rows that others deleted during the pass are in the bins, and not in `rows`.
    nulls = (rows - distribution.counts.sum(axis=1)).clip(0)
    return ColumnProfile(name, reading, is_fitted, is_exact, nulls, distribution)


def _extent(pooled: Bins, is_whole: bool) -> Extent:
    marks = _quantiles(pooled, 1, _OF_EXTENT, is_whole)[0].tolist()
    sizes = np.abs(pooled.high)
    order = np.argsort(sizes)[np.count_nonzero(sizes == 0) :]
    by_size = Bins(pooled.clusters[order], sizes[order], sizes[order], pooled.counts[order])
    small = float(_quantiles(by_size, 1, [_SMALL], is_whole)[0, 0])
    return Extent._make([*marks, small, is_whole])


def _quantiles(bins: Bins, k: int, shares: Sequence[float], is_whole: bool) -> np.ndarray:
    """[cluster, share]: the least value that this share of the rows does not pass."""
    rows = np.bincount(bins.clusters, bins.counts, k)
    has_rows = rows > 0
    ranks = np.ceil(np.outer(rows[has_rows], shares) * (1 - _ROUNDING)).clip(1)
    ranks += (rows.cumsum() - rows)[has_rows, None]
    ends = bins.counts.cumsum()
    found = np.searchsorted(ends, ranks)
    low, high, counts = bins.low[found], bins.high[found], bins.counts[found]
    from_top = (ends[found] - ranks) / (counts - 1).clip(1)
    values = high - (high - low) * from_top
    quantiles = np.full((k, len(shares)), np.nan)
    quantiles[has_rows] = values.round() if is_whole else values
    return quantiles


def _histograms(bins: Bins, k: int, edges: np.ndarray, is_whole: bool) -> np.ndarray:
    """[cluster, bin]"""
    below = np.zeros((k, len(edges)))  # the rows under each edge
    # The first edge above each. The greatest double has none, and stays in the last bin.
    above = np.searchsorted(edges, bins.high, "right").clip(max=len(edges) - 1)
    np.add.at(below, (bins.clusters, above), bins.counts)
    below = below.cumsum(axis=1)
    is_cut = bins.low < edges[above - 1]
    cut = Bins(*(array[is_cut] for array in bins))
    for index, edge in enumerate(edges):
        clusters, low, high, counts = (
            array[(cut.low < edge) & (edge <= cut.high)] for array in cut
        )
        share = (edge - low) / (high - low + is_whole)
        below[:, index] += np.bincount(clusters, (counts * share).clip(1, counts - 1), k)
    return np.diff(below.round(), axis=1)
