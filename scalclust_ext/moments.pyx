"""Weighted sums and centred second moments by label."""

import numpy as np

from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy

from scalclust_ext.kernels cimport loops, loops_for


def all_finite(const double[:, ::1] rows):
    cdef Py_ssize_t count = rows.shape[0] * rows.shape[1], i
    cdef const uint64_t *bits = <const uint64_t *>&rows[0, 0] if count else NULL
    cdef uint64_t seen = 0
    with nogil:
        # Adding 1 to an exponent of all ones carries into the sign bit.
        for i in range(count):
            seen |= (bits[i] & 0x7FF0000000000000ULL) + 0x0010000000000000ULL
    return not seen >> 63


def add_sums(int isa, const double[:, ::1] rows, const double[::1] weights,
             const int32_t[::1] labels, double[::1] totals, double[:, ::1] sums):
    """The k-means update: add each row's weight and weighted values to its label's."""
    cdef const loops *run = loops_for(isa)
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.shape[0]):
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
            label = labels[i]
            if label < 0 or weights[i] <= 0:
                continue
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


def refill_rows(double[:, ::1] rows, const Py_ssize_t[::1] numbers, const Py_ssize_t[::1] flags,
                const double[::1] fill):
    """Set rows[i, numbers[j]] to fill[j] wherever rows[i, flags[j]] is not 0."""
    cdef Py_ssize_t i, j
    cdef double choices[2]
    with nogil:
        for i in range(rows.shape[0]):
            for j in range(numbers.shape[0]):
                # An index and not a branch, because gaps fall at random.
                choices[0], choices[1] = rows[i, numbers[j]], fill[j]
                rows[i, numbers[j]] = choices[<int>(rows[i, flags[j]] != 0)]
