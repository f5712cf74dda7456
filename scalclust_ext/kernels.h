/* One copy of loops.h for each instruction set, and a table to choose between them at run time. */
#ifndef SCALCLUST_KERNELS_H
#define SCALCLUST_KERNELS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "slots.h"

#define PANEL 8     /* centres packed side by side */
#define MAX_TILE 32 /* rows searched at once by the widest instruction set */
/* Squared distances this close, relatively, are a tie, and the lowest index wins. Without it the
   order of a sum would decide, and SQL sums in another order. */
#define TIE 1e-10
#define ROUGH_LENGTH 32000
#define ROUGH_ERROR 1e-4f /* of a score, relatively: several times what rounding usually makes */
#define LOGARITHMIC 1e8 /* above this asinh(x) is ln(2x) to the last digit */

/* Centres to search: `count` of them, each of `width` features.

   `panels` holds each c = (centre - origin) * scale as floats, and `half_norms` holds |c|^2 / 2.
   A panel has the first feature of PANEL centres, then their second, and so on. The last panel is
   padded with centres whose half norm is infinite, so that they never win.

   `rough_panels` is NULL, or has the same in 16 bits, as whole numbers of each centre's step in
   `rough_steps`. Two features share each entry. */
typedef struct {
    ptrdiff_t count, width;
    const double *centres, *scale, *origin;
    const float *panels, *half_norms, *rough_steps;
    const int32_t *rough_panels;
} centre_set;

/* From `low` up to but not including `high`, which is NaN if there is none. It wraps around if
   `low` is the greater. */
typedef struct {
    double low, high;
    int64_t has_nulls;
} value_range;

/* The functions of loops.h, as built for one instruction set. */
typedef struct {
    double (*distance)(const double *, const double *, const double *, ptrdiff_t);
    void (*nearest)(const centre_set *, const double *, const int32_t *, ptrdiff_t, float, float *,
                    int32_t *, double *, double *);
    void (*add_moments)(const double *, const double *, double, ptrdiff_t, double *, double *);
    void (*add_multiple)(const double *, double, ptrdiff_t, double *);
    double (*dot)(const double *, const double *, ptrdiff_t);
    void (*tame)(const double *, ptrdiff_t, ptrdiff_t, const double *, const double *,
                 const double *, const double *, double *);
    void (*find_slots)(const double *, const int32_t *, ptrdiff_t, uint32_t, int, double, double *,
                       uint32_t *);
    void (*narrow_to_range)(const double *, ptrdiff_t, value_range, int64_t *);
    void (*asinh_column)(double *, ptrdiff_t, ptrdiff_t, double);
    uint64_t (*hash_rows)(const uint64_t *, ptrdiff_t, ptrdiff_t, const uint64_t *);
} loops;

/* For a pass over consecutive rows: the processor's own prefetching stops at each page.
   This asks for the memory one page (4096 bytes) on, a cache line (8 doubles) at a time. */
static inline void fetch_ahead(const double *row, ptrdiff_t width) {
    for (ptrdiff_t j = 0; j < width; j += 8) __builtin_prefetch((void *)((uintptr_t)(row + j) + 4096));
}

/* In the order of `instruction_sets` in search.pyx. */
enum { PORTABLE, AVX2, AVX512 };

/* Each group of macros below sets up one copy. The top of loops.h says what they mean. */
#define NAME(name) name##_portable
#define TARGET
#define LANES 4
#define STEP 4
#define ZIP_LOW 0, 4, 2, 6
#define ZIP_HIGH 1, 5, 3, 7
#define NARROW(a, b) ((floats){(float)(a)[0], (float)(a)[1], (float)(b)[0], (float)(b)[1]})
#define SUM(v) ((v)[0] + (v)[1])
#define ROOT(v) ((doubles){sqrt((v)[0]), sqrt((v)[1])})
#include "loops.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define NAME(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#define LANES 8
#define STEP 4
#define ZIP_LOW 0, 8, 1, 9, 4, 12, 5, 13
#define ZIP_HIGH 2, 10, 3, 11, 6, 14, 7, 15
#define NARROW(a, b) _mm256_set_m128(_mm256_cvtpd_ps(b), _mm256_cvtpd_ps(a))
#define SUM(v) (((v)[0] + (v)[2]) + ((v)[1] + (v)[3]))
#define ROUNDED(v) ((words)_mm256_cvtps_epi32(v))
#define PAIR_PRODUCTS(a, b) ((words)_mm256_madd_epi16((__m256i)(a), (__m256i)(b)))
#define ROOT(v) _mm256_sqrt_pd(v)
#define LESSER(a, b) _mm256_min_ps(a, b)
#define GREATER(a, b) _mm256_max_ps(a, b)
#include "loops.h"

#define NAME(name) name##_avx512
#define TARGET __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl,avx2,fma")))
#define LANES 16
#define STEP 8
#define ZIP_LOW 0, 16, 1, 17, 2, 18, 3, 19, 8, 24, 9, 25, 10, 26, 11, 27
#define ZIP_HIGH 4, 20, 5, 21, 6, 22, 7, 23, 12, 28, 13, 29, 14, 30, 15, 31
#define NARROW(a, b) _mm512_insertf32x8(_mm512_castps256_ps512(_mm512_cvtpd_ps(a)), _mm512_cvtpd_ps(b), 1)
#define SUM(v) _mm512_reduce_add_pd(v)
#define ROUNDED(v) ((words)_mm512_cvtps_epi32(v))
#define PAIR_PRODUCTS(a, b) ((words)_mm512_madd_epi16((__m512i)(a), (__m512i)(b)))
#define ROOT(v) _mm512_sqrt_pd(v)
#define LESSER(a, b) _mm512_min_ps(a, b)
#define GREATER(a, b) _mm512_max_ps(a, b)
#include "loops.h"

/* The widest instruction set that this processor has. */
static inline int widest_isa(void) {
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return PORTABLE;
    int wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
               __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
    return wide ? AVX512 : AVX2;
}

static inline const loops *loops_for(int isa) {
    return isa == AVX512 ? &all_avx512 : isa == AVX2 ? &all_avx2 : &all_portable;
}
#else
static inline int widest_isa(void) { return PORTABLE; }
static inline const loops *loops_for(int isa) { return (void)isa, &all_portable; }
#endif

#endif
