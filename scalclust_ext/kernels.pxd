# What Cython needs to know of kernels.h, where each of these is explained.

from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t


cdef extern from "kernels.h" nogil:
    enum:
        PANEL
        MAX_TILE
        PORTABLE
        ROUGH_LENGTH

    const double TIE

    ctypedef struct centre_set:
        Py_ssize_t count, width
        const double *centres
        const double *scale
        const double *origin
        const float *panels
        const float *half_norms
        const float *rough_steps
        const int32_t *rough_panels

    ctypedef struct value_range:
        double low, high
        int64_t has_nulls

    ctypedef struct loops:
        double (*distance)(const double *, const double *, const double *, Py_ssize_t) noexcept nogil
        void (*nearest)(const centre_set *, const double *, const int32_t *, Py_ssize_t, float,
                        float *, int32_t *, double *, double *) noexcept nogil
        void (*add_moments)(const double *, const double *, double, Py_ssize_t, double *,
                            double *) noexcept nogil
        void (*add_multiple)(const double *, double, Py_ssize_t, double *) noexcept nogil
        double (*dot)(const double *, const double *, Py_ssize_t) noexcept nogil
        void (*tame)(const double *, Py_ssize_t, Py_ssize_t, const double *, const double *,
                     const double *, const double *, double *) noexcept nogil
        void (*find_slots)(const double *, const int32_t *, Py_ssize_t, uint32_t, int, double,
                           double *, uint32_t *) noexcept nogil
        void (*narrow_to_range)(const double *, Py_ssize_t, value_range, int64_t *) noexcept nogil
        void (*asinh_column)(double *, Py_ssize_t, Py_ssize_t, double) noexcept nogil
        uint64_t (*hash_rows)(const uint64_t *, Py_ssize_t, Py_ssize_t, const uint64_t *) noexcept nogil

    void fetch_ahead(const double *row, Py_ssize_t width)
    uint32_t first_slot(uint64_t key, int bits)
    uint32_t next_slot(uint32_t slot, int bits)
    int widest_isa()
    const loops *loops_for(int isa)
