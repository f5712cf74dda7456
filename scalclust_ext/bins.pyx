"""Count each column's values in a bounded number of bins for each cluster.

Two values share a bin if their bits are equal but for the last `shift`. The bins of one cluster and
column are an open hash table, whose size is a power of two. Its shift is the least at which they
fill at most half of that, which no order of the rows can change.
"""

import numpy as np

from libc.math cimport isfinite
from libc.stdint cimport int32_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from scalclust_ext.kernels cimport first_slot, loops, loops_for, next_slot

cdef extern from *:
    int __builtin_ctzll(unsigned long long) noexcept nogil
    int __builtin_clzll(unsigned long long) noexcept nogil
    bint likely(bint) noexcept nogil
    void __builtin_prefetch(const void *) noexcept nogil

cdef enum:
    VALUES_AHEAD = 128
    LEAP = 7  # bits
    NAN_BYTE = 0xFF


cdef struct Bin:
    double low
    double high
    double count  # a free slot has NaN in all three


cdef struct Tables:
    Bin *bins  # [table, slot]
    int32_t *shifts
    int32_t *used
    Bin *spare  # room for one table
    Py_ssize_t slots
    int bits  # in the number of a slot


cdef inline uint64_t key_of(double value, int shift) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    return bits >> shift


cdef inline bint holds(const Bin *bin, uint64_t key, int shift) noexcept nogil:
    return key_of(bin.low, shift) == key


cdef inline void join(Bin *bin, Bin new) noexcept nogil:
    bin.low = min(bin.low, new.low)
    bin.high = max(bin.high, new.high)
    bin.count += new.count


cdef void put(Tables tables, Py_ssize_t table, Bin new) noexcept nogil:
    cdef int shift = tables.shifts[table]
    cdef uint64_t key = key_of(new.low, shift)
    cdef Bin *bins = tables.bins + table * tables.slots
    cdef Py_ssize_t first = first_slot(key, tables.bits), slot = first
    while bins[slot].count > 0:
        if holds(&bins[slot], key, shift):
            join(&bins[slot], new)
            # The busier bin gets the first slot. The other can still be reached from its own.
            if bins[slot].count > bins[first].count:
                bins[slot], bins[first] = bins[first], bins[slot]
            return
        slot = next_slot(slot, tables.bits)
    bins[slot] = new
    tables.used[table] += 1


cdef bint refill(Tables tables, Py_ssize_t table, Py_ssize_t count, int shift) noexcept nogil:
    """With the first `count` spare bins. True if they then fit."""
    cdef Py_ssize_t i
    memset(tables.bins + table * tables.slots, NAN_BYTE, tables.slots * sizeof(Bin))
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


cdef inline void fetch_row(const double *row, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(0, width, 8):  # a cache line at a time
        __builtin_prefetch(row + j)
    __builtin_prefetch(row + width - 1)


cdef inline void add_row(const Tables *tables, Py_ssize_t table, const double *row,
                         const uint32_t *slots, const uint32_t *later_slots,
                         Py_ssize_t width) noexcept nogil:
    """Meanwhile the bins of `later_slots` are fetched."""
    cdef Bin *bins = tables.bins
    cdef Bin *first
    cdef Py_ssize_t j
    cdef double value
    for j in range(width):
        __builtin_prefetch(bins + later_slots[j])
        first, value = bins + slots[j], row[j]
        # Nearly every value lies between two that its bin has had. No other bin spans it, so this
        # holds even if the table has been widened since the slot was found.
        if likely(first.low <= value <= first.high):
            first.count += 1
        elif isfinite(value):
            value += 0.0  # which turns -0 into 0
            add(tables[0], table + j, Bin(value, value, 1))


cdef Py_ssize_t sort_by_cluster(const int32_t[::1] clusters, Py_ssize_t[::1] starts,
                                Py_ssize_t[::1] order) noexcept nogil:
    """List the rows that have one, and return how many do. `starts` must be zeros."""
    cdef Py_ssize_t k = starts.shape[0] - 1, i
    for i in range(clusters.shape[0]):
        starts[clusters[i] + 1] += clusters[i] >= 0
    for i in range(k):
        starts[i + 1] += starts[i]
    for i in range(clusters.shape[0]):
        if clusters[i] >= 0:
            order[starts[clusters[i]]] = i
            starts[clusters[i]] += 1
    return starts[k]


cdef Tables tables_of(double[:, :, ::1] bins, int32_t[::1] shifts, int32_t[::1] used,
                      double[:, ::1] spare):
    cdef Py_ssize_t slots = bins.shape[1]
    return Tables(<Bin *>&bins[0, 0, 0], &shifts[0], &used[0], <Bin *>&spare[0, 0], slots,
                  __builtin_ctzll(slots))


def add_rows(int isa, const double[:, :] rows, const int32_t[::1] clusters,
             double[:, :, ::1] bins, int32_t[::1] shifts, int32_t[::1] used, double[:, ::1] spare,
             double[::1] sums, double factor):
    """Each row must have its values next to each other. Those of cluster -1 are left out.

    Each cluster has a table for each column. `sums` gets each value times `factor`. A value that
    is not finite is passed over.
    """
    cdef const loops *run = loops_for(isa)
    cdef Tables tables = tables_of(bins, shifts, used, spare)
    cdef Py_ssize_t width = rows.shape[1], count, i, row, table
    cdef Py_ssize_t[::1] starts = np.zeros(bins.shape[0] // width + 1, np.intp)
    cdef Py_ssize_t[::1] order = np.empty(rows.shape[0], np.intp)
    # Rows go through three steps, this many rows apart, so that memory has time to answer.
    cdef Py_ssize_t lead = 1 << (63 - __builtin_clzll(max(VALUES_AHEAD // width, 1)))
    cdef Py_ssize_t ring = 2 * lead - 1
    cdef uint32_t[:, ::1] slots = np.zeros((2 * lead, width), np.uint32)
    with nogil:
        # Taken cluster by cluster, rows find their bins in the cache.
        count = sort_by_cluster(clusters, starts, order)
        for i in range(count + lead):
            if i + lead < count:
                fetch_row(&rows[order[i + lead], 0], width)
            if i < count:
                row = order[i]
                table = clusters[row] * width
                run.find_slots(&rows[row, 0], &shifts[table], width, table, tables.bits, factor,
                               &sums[table], &slots[i & ring, 0])
            if i >= lead:
                row = order[i - lead]
                add_row(&tables, clusters[row] * width, &rows[row, 0],
                        &slots[(i - lead) & ring, 0], &slots[(i - 1) & ring, 0], width)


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
