"""Sums and moments by label. Labels are int32; a negative one leaves its row out.

A feature's *scatter* is the weighted sum of its squared differences from the mean. The
*cross-scatter* has the same sum of products for each pair of features.
"""

import numpy as np

from scalclust.kernels import machine
from scalclust_ext import moments
from scalclust_ext.moments import merge_into

__all__ = ["add_rows", "merge_into", "moments_by_label", "sums_by_label"]


def sums_by_label(
    rows: np.ndarray, weights: np.ndarray, labels: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each label's weight and weighted sum."""
    totals = np.zeros(count)
    sums = np.zeros((count, rows.shape[1]))
    moments.add_sums(machine.isa(), rows, weights, labels, totals, sums)
    return totals, sums


def add_rows(rows: np.ndarray, labels: np.ndarray, sums: np.ndarray) -> None:
    """Add each row, in place, to the row of `sums` that its label names."""
    if rows.size:
        moments.add_rows(machine.isa(), rows, labels, sums)


def moments_by_label(
    rows: np.ndarray, weights: np.ndarray, labels: np.ndarray, count: int, full: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each label's weight, mean, scatter and, if `full`, cross-scatter."""
    width = rows.shape[1]
    pairs = width * (width - 1) // 2 if full else 0
    totals = np.zeros(count)
    means = np.zeros((count, width))
    scatter = np.zeros((count, width))
    cross = np.zeros((count, pairs))
    if rows.size:
        moments.summarise(machine.isa(), rows, weights, labels, totals, means, scatter, cross)
    return totals, means, scatter, cross
