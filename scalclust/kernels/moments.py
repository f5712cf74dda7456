"""Sums and moments by label. Labels are int32; a negative one leaves its row out."""

import numpy as np

from scalclust.kernels import machine
from scalclust_ext import moments
from scalclust_ext.moments import merge_into

__all__ = ["add_rows", "merge_into", "moments_by_label", "sums_by_label"]


def sums_by_label(
    rows: np.ndarray, weights: np.ndarray, labels: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each label's weight and weighted sum. Here every row needs a label."""
    totals, sums = np.zeros(count), np.zeros((count, rows.shape[1]))
    moments.add_sums(machine.isa(), rows, weights, labels, totals, sums)
    return totals, sums


def add_rows(rows: np.ndarray, labels: np.ndarray, sums: np.ndarray) -> None:
    if rows.size:
        moments.add_rows(machine.isa(), rows, labels, sums)


def moments_by_label(
    rows: np.ndarray, weights: np.ndarray, labels: np.ndarray, count: int, full: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each label's weight, mean, scatter and, if `full`, cross-scatter."""
    width = rows.shape[1]
    pairs = width * (width - 1) // 2 if full else 0
    found = (
        np.zeros(count),
        np.zeros((count, width)),
        np.zeros((count, width)),
        np.zeros((count, pairs)),
    )
    if rows.size:
        moments.summarise(machine.isa(), rows, weights, labels, *found)
    return found
