"""Turn columns and driver rows into a row-major matrix of doubles, and checksum it."""

import numpy as np

from cpython.float cimport PyFloat_AS_DOUBLE
from libc.math cimport NAN
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, malloc

from scalclust_ext.kernels cimport loops, loops_for

# `interleave` copies BLOCK rows of STRIP columns at a time. That writes one cache line of each
# output row, and reads few enough columns for all of them to stay in cache.
cdef enum:
    STRIP = 8
    BLOCK = 128


def interleave(list columns, double[:, ::1] out):
    """out[i, j] = columns[j][i]."""
    cdef Py_ssize_t rows = out.shape[0], width = out.shape[1], i, j, start, stop, first
    cdef const double[::1] column
    if len(columns) != width:
        raise ValueError("one column is needed for each column of the output")
    if rows == 0 or width == 0:
        return
    cdef const double **sources = <const double **>malloc(width * sizeof(double *))
    cdef double *target
    if sources == NULL:
        raise MemoryError
    try:
        for j in range(width):
            column = columns[j]
            if column.shape[0] != rows:
                raise ValueError("columns differ in length")
            sources[j] = &column[0]
        with nogil:
            start = 0
            while start < rows:
                stop = min(start + BLOCK, rows)
                first = 0
                while first + STRIP <= width:
                    for i in range(start, stop):
                        target = &out[i, first]
                        for j in range(STRIP):
                            target[j] = sources[first + j][i]
                    first += STRIP
                # The columns that are left over from whole strips.
                for j in range(first, width):
                    for i in range(start, stop):
                        out[i, j] = sources[j][i]
                start = stop
    finally:
        free(sources)


def unpack_rows(rows, const Py_ssize_t[::1] positions, double[:, ::1] out, long long[::1] unreadable):
    """out[i, j] = rows[i][positions[j]]. None is NaN; so is text, which is also counted."""
    cdef Py_ssize_t i = 0, j
    cdef tuple cells
    if len(rows) != out.shape[0] or not positions.shape[0] == unreadable.shape[0] == out.shape[1]:
        raise ValueError("the output does not fit the rows")
    for row in rows:
        cells = row if type(row) is tuple else tuple(row)
        for j in range(positions.shape[0]):
            if not 0 <= positions[j] < len(cells):
                raise ValueError("a row is too short")
            cell = cells[positions[j]]
            if type(cell) is float:
                out[i, j] = PyFloat_AS_DOUBLE(cell)
            elif cell is None:
                out[i, j] = NAN
            elif isinstance(cell, (str, bytes)):
                out[i, j] = NAN
                unreadable[j] += 1
            else:
                out[i, j] = float(cell)
        i += 1


def checksum(int isa, const uint64_t[:, ::1] rows):
    """The sum of a hash of each row, so that neither order nor batching changes it.

    The rows are the bits of their values. A suspended run stores this sum, so it must not change.
    """
    cdef const loops *run = loops_for(isa)
    cdef uint64_t total
    cdef Py_ssize_t width = rows.shape[1], j
    cdef uint64_t[::1] factors = np.empty(width, np.uint64)
    # Each column has its own odd factor, so that swapping two values changes the hash.
    for j in range(width):
        factors[j] = 0x9E3779B97F4A7C15ULL + <uint64_t>j * 0x632BE59BD9B4E01AULL
    with nogil:
        total = run.hash_rows(&rows[0, 0], rows.shape[0], width, &factors[0])
    return total
