"""Weighted sums and centred second moments by label.

`scatter` has each feature's weighted sum of squared differences from the mean. `cross` has the like
sum of products for each pair of features a > b, at the index a (a - 1) / 2 + b.
"""

import numpy as np

from libc.stdint cimport int32_t
from libc.string cimport memcpy

from scalclust_ext.kernels cimport fetch_ahead, loops, loops_for


def add_sums(int isa, const double[:, ::1] rows, const double[::1] weights,
             const int32_t[::1] labels, double[::1] totals, double[:, ::1] sums):
    """The k-means update: add each row's weight and weighted values to its label's, if any."""
    cdef const loops *run = loops_for(isa)
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.shape[0]):
            if labels[i] >= 0:
                totals[labels[i]] += weights[i]
                run.add_multiple(&rows[i, 0], weights[i], rows.shape[1], &sums[labels[i], 0])


def add_rows(int isa, const double[:, ::1] rows, const int32_t[::1] labels, double[:, ::1] sums):
    """sums[labels[i]] += rows[i], passing over negative labels."""
    cdef const loops *run = loops_for(isa)
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.shape[0]):
            if labels[i] >= 0:
                run.add_multiple(&rows[i, 0], 1.0, rows.shape[1], &sums[labels[i], 0])


def summarise(int isa, const double[:, ::1] rows, const double[::1] weights,
              const int32_t[::1] labels, double[::1] totals, double[:, ::1] means,
              double[:, ::1] scatter, double[:, ::1] cross):
    """Weight, mean and centred moments of each label's rows, passing over negative labels.

    The outputs start as zeros. `cross` has no columns, or the lower triangle row by row. Sums are
    taken about the label's first row p: scatter = sum w (x - p)^2 - (sum w (x - p))^2 / sum w.
    """
    cdef const loops *run = loops_for(isa)
    cdef Py_ssize_t width = rows.shape[1], i, a, b, label
    cdef double[:, ::1] first = np.zeros((totals.shape[0], width))
    cdef double[::1] gaps = np.empty(width)
    cdef bint full = cross.shape[1] > 0
    cdef double shift
    with nogil:
        for i in range(rows.shape[0]):
            fetch_ahead(&rows[i, 0], width)
            label = labels[i]
            if label < 0 or weights[i] <= 0:
                continue
            # During this pass, `means` holds p and `first` holds the sum of w (x - p).
            if totals[label] == 0:
                memcpy(&means[label, 0], &rows[i, 0], width * sizeof(double))
            totals[label] += weights[i]
            run.add_moments(&rows[i, 0], &means[label, 0], weights[i], width, &first[label, 0],
                            &scatter[label, 0])
            if full:
                for a in range(width):
                    gaps[a] = rows[i, a] - means[label, a]
                for a in range(1, width):
                    run.add_multiple(&gaps[0], weights[i] * gaps[a], a,
                                     &cross[label, a * (a - 1) // 2])
        # Move each label's sums from p to its mean.
        for label in range(totals.shape[0]):
            if totals[label] == 0:
                continue
            for a in range(width):
                shift = first[label, a] / totals[label]
                means[label, a] += shift
                scatter[label, a] = max(0.0, scatter[label, a] - shift * first[label, a])
                if full:
                    for b in range(a):
                        cross[label, a * (a - 1) // 2 + b] -= shift * first[label, b]


def merge_into(double[::1] totals, double[:, ::1] means, double[:, ::1] scatter,
               double[:, ::1] cross, const double[::1] weights, const double[:, ::1] others):
    """Add to summary i a point others[i]. Its scatter grows by gap^2 w1 w2 / (w1 + w2)."""
    cdef Py_ssize_t width = means.shape[1], i, a, b
    cdef double share, reduced, gap
    with nogil:
        for i in range(weights.shape[0]):
            if totals[i] == 0:
                totals[i] = weights[i]
                memcpy(&means[i, 0], &others[i, 0], width * sizeof(double))
                continue
            share = weights[i] / (totals[i] + weights[i])
            reduced = totals[i] * share
            totals[i] += weights[i]
            # The cross products come first, because they need the mean as it was.
            for a in range(1, width if cross.shape[1] else 0):
                gap = reduced * (others[i, a] - means[i, a])
                for b in range(a):
                    cross[i, a * (a - 1) // 2 + b] += gap * (others[i, b] - means[i, b])
            for a in range(width):
                gap = others[i, a] - means[i, a]
                scatter[i, a] += reduced * gap * gap
                means[i, a] += share * gap
