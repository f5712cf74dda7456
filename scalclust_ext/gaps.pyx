"""Find and impute missing numbers."""

from libc.stdint cimport uint64_t


def all_finite(const double[:, ::1] rows):
    cdef Py_ssize_t count = rows.shape[0] * rows.shape[1], i
    cdef const uint64_t *bits = <const uint64_t *>&rows[0, 0] if count else NULL
    cdef uint64_t seen = 0
    with nogil:
        # Adding 1 to an exponent of all ones carries into the sign bit.
        for i in range(count):
            seen |= (bits[i] & 0x7FF0000000000000ULL) + 0x0010000000000000ULL
    return not seen >> 63


def reimpute_rows(double[:, ::1] rows, const Py_ssize_t[::1] numbers, const Py_ssize_t[::1] flags,
                const double[::1] imputed):
    """Set rows[i, numbers[j]] to imputed[j] wherever rows[i, flags[j]] is not 0."""
    cdef Py_ssize_t i, j
    cdef double choices[2]
    with nogil:
        for i in range(rows.shape[0]):
            for j in range(numbers.shape[0]):
                # An index and not a branch, because gaps fall at random.
                choices[0], choices[1] = rows[i, numbers[j]], imputed[j]
                rows[i, numbers[j]] = choices[<int>(rows[i, flags[j]] != 0)]


def impute_gaps(const double[:, ::1] numbers, const unsigned char[:, ::1] missing,
              const double[::1] imputed, const Py_ssize_t[::1] flagged, const Py_ssize_t[::1] flags,
              double[:, ::1] rows):
    """Copy numbers to the front of rows, `imputed` where missing, and set the flags of `flagged`."""
    cdef Py_ssize_t i, j
    cdef double choices[2]
    with nogil:
        for i in range(numbers.shape[0]):
            for j in range(numbers.shape[1]):
                choices[0], choices[1] = numbers[i, j], imputed[j]
                rows[i, j] = choices[missing[i, j] & 1]
            for j in range(flags.shape[0]):
                rows[i, flags[j]] = missing[i, flagged[j]]


def count_gaps(const unsigned char[:, ::1] missing, Py_ssize_t[::1] counts):
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(missing.shape[0]):
            for j in range(missing.shape[1]):
                counts[j] += missing[i, j]
