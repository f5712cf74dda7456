"""Count a column's values in a bounded number of bins for each cluster.

Two values share a bin if their bits are equal but for the last `shift`. A cluster's bins are an
open hash table, whose size is a power of two. Its shift is the least at which they fill at most
half of that, which no order of the rows can change.
"""

from libc.math cimport isfinite
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy, memset

cdef extern from *:
    void __builtin_prefetch(const void *) noexcept nogil
    int __builtin_clzll(unsigned long long) noexcept nogil

cdef enum:
    ROWS_AHEAD = 12  # whose bins are fetched early, since the tables outgrow the cache


cdef struct Bin:
    double low
    double high
    double count  # 0 in a free slot


cdef struct Tables:
    Bin *bins  # [cluster, slot]
    int32_t *shifts
    int32_t *used
    Bin *spare  # room for one table
    Py_ssize_t slots
    int hash_shift


cdef inline uint64_t key_of(double value, int shift) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    return bits >> shift


cdef inline Py_ssize_t first_slot(const Tables *tables, uint64_t key) noexcept nogil:
    # Fibonacci hashing, under which neighbouring keys seldom collide.
    return ((key ^ (key >> 32)) * 0x9E3779B97F4A7C15ULL) >> tables.hash_shift


cdef inline bint put(Tables *tables, Py_ssize_t cluster, Bin new) noexcept nogil:
    """True if it took a free slot."""
    cdef int shift = tables.shifts[cluster]
    cdef uint64_t key = key_of(new.low, shift)
    cdef Bin *bins = tables.bins + cluster * tables.slots
    cdef Py_ssize_t slot = first_slot(tables, key)
    while bins[slot].count != 0:
        if key_of(bins[slot].low, shift) == key:
            bins[slot].low = min(bins[slot].low, new.low)
            bins[slot].high = max(bins[slot].high, new.high)
            bins[slot].count += new.count
            return False
        slot = (slot + 1) & (tables.slots - 1)
    bins[slot] = new
    tables.used[cluster] += 1
    return True


cdef void widen(Tables *tables, Py_ssize_t cluster, int shift) noexcept nogil:
    """To this shift, and then further until the bins fit."""
    cdef Bin *bins = tables.bins + cluster * tables.slots
    cdef Py_ssize_t count = 0, i
    for i in range(tables.slots):
        tables.spare[count] = bins[i]
        count += bins[i].count != 0
    while True:
        memset(bins, 0, tables.slots * sizeof(Bin))
        tables.shifts[cluster] = shift
        tables.used[cluster] = 0
        for i in range(count):
            put(tables, cluster, tables.spare[i])
        if 2 * tables.used[cluster] <= tables.slots:
            return
        shift += 1


cdef inline void add(Tables *tables, Py_ssize_t cluster, Bin new) noexcept nogil:
    if put(tables, cluster, new) and 2 * tables.used[cluster] > tables.slots:
        widen(tables, cluster, tables.shifts[cluster] + 1)


cdef Tables tables_of(double[:, :, ::1] bins, int32_t[::1] shifts, int32_t[::1] used,
                      double[:, ::1] spare):
    cdef Py_ssize_t slots = bins.shape[1]
    return Tables(<Bin *>&bins[0, 0, 0], &shifts[0], &used[0], <Bin *>&spare[0, 0], slots,
                  __builtin_clzll(slots) + 1)


def add_values(const double[:] values, const int32_t[::1] clusters, double[:, :, ::1] bins,
               int32_t[::1] shifts, int32_t[::1] used, double[:, ::1] spare, double[::1] sums,
               double factor):
    """Also add each value times `factor` to its cluster's sum.

    A value that is not finite is passed over, and so is a row whose cluster is negative.
    """
    cdef Tables tables = tables_of(bins, shifts, used, spare)
    cdef Py_ssize_t rows = values.shape[0], i, cluster, slot
    cdef double value
    with nogil:
        for i in range(rows):
            if i + ROWS_AHEAD < rows:
                cluster = max(clusters[i + ROWS_AHEAD], 0)
                slot = first_slot(&tables, key_of(values[i + ROWS_AHEAD], tables.shifts[cluster]))
                __builtin_prefetch(tables.bins + cluster * tables.slots + slot)
            cluster = clusters[i]
            value = values[i] + 0.0  # which turns -0 into 0
            if cluster >= 0 and isfinite(value):
                sums[cluster] += value * factor
                add(&tables, cluster, Bin(value, value, 1))


def add_bins(const double[:, :, ::1] other_bins, const int32_t[::1] other_shifts,
             double[:, :, ::1] bins, int32_t[::1] shifts, int32_t[::1] used, double[:, ::1] spare):
    cdef Tables tables = tables_of(bins, shifts, used, spare)
    cdef const Bin *others
    cdef Py_ssize_t cluster, slot
    with nogil:
        for cluster in range(bins.shape[0]):
            if other_shifts[cluster] > shifts[cluster]:
                widen(&tables, cluster, other_shifts[cluster])
            others = <const Bin *>&other_bins[cluster, 0, 0]
            for slot in range(other_bins.shape[1]):
                if others[slot].count != 0:
                    add(&tables, cluster, others[slot])
