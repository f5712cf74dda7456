"""The two steps of EM, over summaries.

A component's log density is linear in a summary's sufficient statistics t (1, its means and its
mean products), so both steps are products with a matrix of coefficients, whatever the covariance.
"""

import numpy as np

from libc.math cimport INFINITY, exp, log

from scalclust_ext.kernels cimport loops, loops_for

# exp(-36) vanishes beside 1 in a double.
cdef double NEGLIGIBLE = -36


def step(int isa, const double[:, ::1] statistics, const double[::1] weights,
         const double[:, ::1] coefficients, double[:, ::1] sums):
    """Add weight * responsibility * t to each component's sums; return the log-likelihood."""
    cdef const loops *run = loops_for(isa)
    cdef Py_ssize_t k = coefficients.shape[0], width = statistics.shape[1], i, c
    cdef double[::1] shares = np.empty(k)
    cdef double likelihood = 0, top, total
    with nogil:
        for i in range(statistics.shape[0]):
            # The E step. Log densities are taken relative to the highest, or `exp` could underflow.
            top = -INFINITY
            for c in range(k):
                shares[c] = run.dot(&statistics[i, 0], &coefficients[c, 0], width)
                top = max(top, shares[c])
            total = 0
            for c in range(k):
                shares[c] = exp(shares[c] - top) if shares[c] - top > NEGLIGIBLE else 0
                total += shares[c]
            likelihood += weights[i] * (top + log(total))
            # The sums for the M step. A responsibility is a share over the total.
            for c in range(k):
                if shares[c] > 0:
                    run.add_multiple(&statistics[i, 0], weights[i] * shares[c] / total, width,
                                     &sums[c, 0])
    return likelihood


def diagonal_distances(int isa, const double[:, ::1] rows, const double[:, ::1] means,
                       const double[:, ::1] inverse_spreads, double[:, ::1] out):
    """Squared Mahalanobis distance from each row to each component."""
    cdef const loops *run = loops_for(isa)
    cdef Py_ssize_t i, c
    with nogil:
        for i in range(rows.shape[0]):
            for c in range(means.shape[0]):
                out[i, c] = run.distance(&rows[i, 0], &means[c, 0], &inverse_spreads[c, 0],
                                         rows.shape[1])


def full_distances(int isa, const double[:, ::1] rows, const double[:, ::1] means,
                   const double[:, :, ::1] whiteners, double[:, ::1] out):
    """|W (x - mean)|^2 for each component's lower triangular W."""
    cdef const loops *run = loops_for(isa)
    cdef Py_ssize_t width = rows.shape[1], i, c, j
    cdef double[::1] gaps = np.empty(width)
    cdef double total, value
    with nogil:
        for i in range(rows.shape[0]):
            for c in range(means.shape[0]):
                total = 0
                for j in range(width):
                    gaps[j] = rows[i, j] - means[c, j]
                # Row j of W is zero after its first j + 1 numbers.
                for j in range(width):
                    value = run.dot(&whiteners[c, j, 0], &gaps[0], j + 1)
                    total += value * value
                out[i, c] = total
