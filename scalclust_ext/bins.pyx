"""Count each column's values in a bounded number of bins for each cluster.

Two values share a bin if their bits are equal but for the last `shift`. The bins of one cluster and
column are an open hash table, whose size is a power of two. Its shift is the least at which they
fill at most half of that, which no order of the rows can change.
"""

from libc.math cimport isfinite
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy, memset

cdef extern from *:
    int __builtin_clzll(unsigned long long) noexcept nogil

cdef enum:
    BLOCK_ROWS = 64  # that stay in the nearest cache while their columns are copied
    LEAP = 7  # bits


cdef struct Bin:
    double low
    double high
    double count  # 0 in a free slot


cdef struct Tables:
    Bin *bins  # [table, slot]
    int32_t *shifts
    int32_t *used
    Bin *spare  # room for one table
    Py_ssize_t slots
    int hash_shift


cdef inline uint64_t key_of(double value, int shift) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    return bits >> shift


cdef inline Py_ssize_t first_slot(Tables tables, uint64_t key) noexcept nogil:
    """Fibonacci hashing of runs of eight keys, so that the busy bins share few cache lines."""
    cdef uint64_t run = (key >> 3) ^ (key >> 35)
    return (((run * 0x9E3779B97F4A7C15ULL) >> tables.hash_shift) + (key & 7)) & (tables.slots - 1)


cdef inline bint holds(const Bin *bin, uint64_t key, int shift) noexcept nogil:
    return key_of(bin.low, shift) == key and bin.count > 0


cdef inline void join(Bin *bin, Bin new) noexcept nogil:
    bin.low = min(bin.low, new.low)
    bin.high = max(bin.high, new.high)
    bin.count += new.count


cdef void put(Tables tables, Py_ssize_t table, Bin new) noexcept nogil:
    cdef int shift = tables.shifts[table]
    cdef uint64_t key = key_of(new.low, shift)
    cdef Bin *bins = tables.bins + table * tables.slots
    cdef Py_ssize_t first = first_slot(tables, key), slot = first
    while bins[slot].count > 0:
        if holds(&bins[slot], key, shift):
            join(&bins[slot], new)
            # The busier bin gets the first slot. The other can still be reached from its own.
            if bins[slot].count > bins[first].count:
                bins[slot], bins[first] = bins[first], bins[slot]
            return
        slot = (slot + 1) & (tables.slots - 1)
    bins[slot] = new
    tables.used[table] += 1


cdef bint refill(Tables tables, Py_ssize_t table, Py_ssize_t count, int shift) noexcept nogil:
    """With the first `count` spare bins. True if they then fit."""
    cdef Py_ssize_t i
    memset(tables.bins + table * tables.slots, 0, tables.slots * sizeof(Bin))
    tables.shifts[table] = shift
    tables.used[table] = 0
    for i in range(count):
        put(tables, table, tables.spare[i])
    return 2 * tables.used[table] <= tables.slots


cdef void widen(Tables tables, Py_ssize_t table, int shift) noexcept nogil:
    """To this shift, and then further until the bins fit."""
    cdef Bin *bins = tables.bins + table * tables.slots
    cdef Py_ssize_t count = 0, i
    for i in range(tables.slots):
        tables.spare[count] = bins[i]
        count += bins[i].count > 0
    if shift == 1:  # the first time, most of the bits usually have to go
        while shift + LEAP < 64 and not refill(tables, table, count, shift + LEAP):
            shift += LEAP + 1
    while not refill(tables, table, count, shift):
        shift += 1


cdef void add(Tables tables, Py_ssize_t table, Bin new) noexcept nogil:
    put(tables, table, new)
    if 2 * tables.used[table] > tables.slots:
        widen(tables, table, tables.shifts[table] + 1)


cdef Tables tables_of(double[:, :, ::1] bins, int32_t[::1] shifts, int32_t[::1] used,
                      double[:, ::1] spare):
    cdef Py_ssize_t slots = bins.shape[1]
    return Tables(<Bin *>&bins[0, 0, 0], &shifts[0], &used[0], <Bin *>&spare[0, 0], slots,
                  __builtin_clzll(slots) + 1)


def add_values(const double[::1] values, const int32_t[::1] clusters, double[:, :, ::1] bins,
               int32_t[::1] shifts, int32_t[::1] used, double[:, ::1] spare, double[::1] sums,
               double factor):
    """Of one column, with a table for each cluster. `sums` gets each value times `factor`.

    A value that is not finite is passed over, and so is a row whose cluster is negative.
    """
    cdef Tables tables = tables_of(bins, shifts, used, spare)
    cdef Py_ssize_t i, cluster
    cdef int shift
    cdef double value
    cdef uint64_t key
    cdef Bin *first
    with nogil:
        for i in range(values.shape[0]):
            cluster = clusters[i]
            value = values[i] + 0.0  # which turns -0 into 0
            if cluster < 0 or not isfinite(value):
                continue
            sums[cluster] += value * factor
            shift = shifts[cluster]
            key = key_of(value, shift)
            first = tables.bins + cluster * tables.slots + first_slot(tables, key)
            if holds(first, key, shift):
                join(first, Bin(value, value, 1))
            else:
                add(tables, cluster, Bin(value, value, 1))


def copy_columns(const double[:, :] rows, const Py_ssize_t[::1] columns, double[:, ::1] out,
                 Py_ssize_t start):
    """Set out[j, start + i] to rows[i, columns[j]]."""
    cdef Py_ssize_t count = rows.shape[0], block, i, j
    with nogil:
        for block in range((count + BLOCK_ROWS - 1) // BLOCK_ROWS):
            for j in range(columns.shape[0]):
                for i in range(block * BLOCK_ROWS, min((block + 1) * BLOCK_ROWS, count)):
                    out[j, start + i] = rows[i, columns[j]]


def add_bins(const double[:, :, ::1] other_bins, const int32_t[::1] other_shifts,
             double[:, :, ::1] bins, int32_t[::1] shifts, int32_t[::1] used, double[:, ::1] spare):
    cdef Tables tables = tables_of(bins, shifts, used, spare)
    cdef const Bin *others
    cdef Py_ssize_t table, slot
    with nogil:
        for table in range(bins.shape[0]):
            if other_shifts[table] > shifts[table]:
                widen(tables, table, other_shifts[table])
            others = <const Bin *>&other_bins[table, 0, 0]
            for slot in range(other_bins.shape[1]):
                if others[slot].count > 0:
                    add(tables, table, others[slot])
