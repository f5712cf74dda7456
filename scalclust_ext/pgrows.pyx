"""Lay out rows for PostgreSQL's binary COPY FROM, one field of all rows at a time."""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t
from libc.string cimport memcpy


def put_field(const uint8_t[::1] data, const int32_t[::1] starts, const int32_t[::1] lengths,
              int64_t[::1] places, uint8_t[::1] out):
    """Write each row's length and bytes at its place in `out`, and move the place past them.

    Row i's bytes start at data[starts[i]]. A length of -1 is NULL.
    """
    cdef Py_ssize_t rows = places.shape[0], i = 0, size
    cdef uint32_t length
    cdef uint8_t *to
    if starts.shape[0] != rows or lengths.shape[0] != rows:
        raise ValueError("the arrays differ in length")
    with nogil:
        while i < rows:
            size = max(lengths[i], 0)
            if places[i] < 0 or places[i] > out.shape[0] - 4 - size:
                break
            if size and (starts[i] < 0 or starts[i] > data.shape[0] - size):
                break
            length, to = <uint32_t>lengths[i], &out[places[i]]
            # The length goes first, in four big-endian bytes.
            to[0], to[1], to[2], to[3] = length >> 24, length >> 16, length >> 8, length
            if size:
                memcpy(to + 4, &data[starts[i]], size)
            places[i] += 4 + size
            i += 1
    if i < rows:
        raise ValueError(f"the field of row {i} lies outside its buffer")
