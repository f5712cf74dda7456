/* The inner loops, in GCC and Clang vector types. kernels.h includes this once for each
   instruction set, having defined:

   NAME(name)         the name with the instruction set's suffix
   TARGET             the attribute that lets a function use that instruction set
   LANES              the floats in a vector, which holds HALF as many doubles
   STEP               the centres that are scored in one pass over a tile
   ZIP_LOW, ZIP_HIGH  the shuffles that interleave two vectors, for load_tile
   NARROW(a, b)       two vectors of doubles as one of floats
   SUM(v)             the sum of a vector of doubles
   ROOT(v)            the square roots of a vector of doubles
   ROUNDED, PAIR_PRODUCTS  floats as integers, and products of 16-bit pairs, if there are such
   LESSER, GREATER    the minimum and maximum of each lane, where there are such instructions

   The search gives each row a lane, so it needs no sums across a vector, and wastes no lanes when
   the features are few. A tile is the rows that it takes at once: two vectors of them. */

#define TILE (2 * LANES)
#define HALF (LANES / 2)
#define floats NAME(floats)
#define ints NAME(ints)
#define words NAME(words)
#define doubles NAME(doubles)
typedef float floats __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t ints __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef uint32_t words __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef double doubles __attribute__((vector_size(4 * LANES), aligned(8), may_alias));

/* The vector at an address, which need not be aligned. */
#define AT(type, pointer) (*(type *)(pointer))
/* In each lane, a where the mask is set and b elsewhere. */
#define PICK(mask, a, b) (((mask) & (ints)(a)) | (~(mask) & (ints)(b)))
#ifndef LESSER
#define LESSER(a, b) ((floats)PICK((a) < (b), a, b))
#define GREATER(a, b) ((floats)PICK((a) > (b), a, b))
#endif
#ifdef __clang__
#define ZIP(a, b, order) __builtin_shufflevector(a, b, order)
#else
#define ZIP(a, b, order) __builtin_shuffle(a, b, (ints){order})
#endif

/* The sum of ((a - b) * scale)^2. */
TARGET static inline double NAME(distance)(const double *a, const double *b, const double *scale,
                                           ptrdiff_t width) {
    double total = 0;
    ptrdiff_t j = 0;
    if (width >= HALF) {
        doubles sums = {0};
        for (; j + HALF <= width; j += HALF) {
            doubles gap = (AT(doubles, a + j) - AT(doubles, b + j)) * AT(doubles, scale + j);
            sums += gap * gap;
        }
        total = SUM(sums);
    }
    for (; j < width; j++) {
        double gap = (a[j] - b[j]) * scale[j];
        total += gap * gap;
    }
    return total;
}

TARGET static double NAME(dot)(const double *a, const double *b, ptrdiff_t width) {
    doubles sums = {0};
    ptrdiff_t j = 0;
    for (; j + HALF <= width; j += HALF) sums += AT(doubles, a + j) * AT(doubles, b + j);
    double total = SUM(sums);
    for (; j < width; j++) total += a[j] * b[j];
    return total;
}

/* sums += weight * row. The compiler vectorises this one and the next by itself. */
TARGET static void NAME(add_multiple)(const double *restrict row, double weight, ptrdiff_t width,
                                      double *restrict sums) {
    for (ptrdiff_t j = 0; j < width; j++) sums[j] += weight * row[j];
}

/* First and second moments about a pivot. A pivot among the rows keeps 1e9 +- 1 from cancelling. */
TARGET static void NAME(add_moments)(const double *restrict row, const double *restrict pivot,
                                     double weight, ptrdiff_t width, double *restrict first,
                                     double *restrict second) {
    for (ptrdiff_t j = 0; j < width; j++) {
        double gap = row[j] - pivot[j];
        first[j] += weight * gap;
        second[j] += weight * gap * gap;
    }
}

/* out = row, with any value that is its feature's code replaced, and then held within bounds. */
TARGET static void NAME(tame)(const double *restrict rows, ptrdiff_t count, ptrdiff_t width,
                              const double *restrict codes, const double *restrict typical,
                              const double *restrict low, const double *restrict high,
                              double *restrict out) {
    for (ptrdiff_t i = 0; i < count; i++, rows += width, out += width) {
        for (ptrdiff_t j = 0; j < width; j++) {
            double instead = typical[j], least = low[j], most = high[j];
            double value = rows[j] == codes[j] ? instead : rows[j];
            value = value < least ? least : value;
            out[j] = value > most ? most : value;
        }
    }
}

/* Each value's first slot, among those of all tables. The row's tables begin at `table`.
   Each finite value, times `factor`, is added to its sum. */
TARGET static void NAME(find_slots)(const double *restrict row, const int32_t *restrict shifts,
                                    ptrdiff_t width, uint32_t table, int bits, double factor,
                                    double *restrict sums, uint32_t *restrict slots) {
    const uint64_t exponent = 0x7FF0000000000000;
    for (ptrdiff_t j = 0; j < width; j++) {
        uint64_t value;
        double finite;
        memcpy(&value, row + j, 8);
        slots[j] = ((table + (uint32_t)j) << bits) + first_slot(value >> (uint64_t)shifts[j], bits);
        value &= -(uint64_t)((value & exponent) != exponent);
        memcpy(&finite, &value, 8);
        sums[j] += finite * factor;
    }
}

/* The sum of a hash of each row, with one factor for each column. */
TARGET static uint64_t NAME(hash_rows)(const uint64_t *rows, ptrdiff_t count, ptrdiff_t width,
                                       const uint64_t *factors) {
    uint64_t total = 0;
    for (ptrdiff_t i = 0; i < count; i++, rows += width) {
        uint64_t mixed = 1;
        for (ptrdiff_t j = 0; j < width; j++) mixed += (rows[j] ^ rows[j] >> 32) * factors[j];
        /* Scrambled, so that a change in one row cannot simply cancel one in another. */
        mixed = (mixed ^ mixed >> 31) * 0xBF58476D1CE4E5B9ULL;
        total += mixed ^ mixed >> 29;
    }
    return total;
}

/* Clears the mark of each value outside the range. NaN stands for NULL. */
TARGET static void NAME(narrow_to_range)(const double *restrict values, ptrdiff_t count,
                                         value_range range, int64_t *restrict marks) {
    const double low = range.low, high = range.high;
    if (!range.has_nulls && !(low > high)) { /* the usual kind */
        for (ptrdiff_t i = 0; i < count; i++) {
            int64_t mark = marks[i];
            marks[i] = (values[i] >= low) & !(values[i] >= high) ? mark : 0;
        }
        return;
    }
    for (ptrdiff_t i = 0; i < count; i++) {
        int64_t is_above = values[i] >= low, is_below = !(values[i] >= high);
        int64_t is_inside = low > high ? is_above | is_below : is_above & is_below;
        marks[i] &= values[i] != values[i] ? range.has_nulls : is_inside;
    }
}

#include "asinh.h"

#define SCALED(row, j) ((AT(doubles, (row) + (j)) - AT(doubles, origin + (j))) * AT(doubles, scale + (j)))

/* tile[j * TILE + i] = (rows[i][j] - origin[j]) * scale[j], for LANES rows.

   HALF features at a time: a vector takes them from row i and from row i + HALF. Zipping within
   each half, log2(HALF) times, then transposes both squares at once. */
TARGET static inline void NAME(load_tile)(const centre_set *set, const double *const *rows,
                                          float *restrict tile) {
    const double *origin = set->origin, *scale = set->scale;
    const ptrdiff_t width = set->width;
    if (width < HALF) {
        for (ptrdiff_t j = 0; j < width; j++)
            for (int i = 0; i < LANES; i++)
                tile[j * TILE + i] = (float)((rows[i][j] - origin[j]) * scale[j]);
        return;
    }
    for (ptrdiff_t next = 0; next < width; next += HALF) {
        ptrdiff_t j = next + HALF <= width ? next : width - HALF; /* the last square overlaps */
        floats square[HALF], zipped[HALF];
        for (int i = 0; i < HALF; i++) {
            doubles low = SCALED(rows[i], j), high = SCALED(rows[i + HALF], j);
            square[i] = NARROW(low, high);
        }
#pragma GCC unroll 3
        for (int round = 1; round < HALF; round *= 2) {
            for (int i = 0; i < HALF / 2; i++) {
                zipped[2 * i] = ZIP(square[i], square[i + HALF / 2], ZIP_LOW);
                zipped[2 * i + 1] = ZIP(square[i], square[i + HALF / 2], ZIP_HIGH);
            }
            for (int i = 0; i < HALF; i++) square[i] = zipped[i];
        }
        for (int i = 0; i < HALF; i++) AT(floats, tile + (j + i) * TILE) = square[i];
    }
}

/* The squared length of each of the tile's rows. */
TARGET static inline void NAME(add_norms)(const float *tile, ptrdiff_t width, floats *norms) {
    for (ptrdiff_t j = 0; j < width; j++)
        for (int h = 0; h < 2; h++) {
            floats value = AT(floats, tile + j * TILE + h * LANES);
            norms[h] += value * value;
        }
}

#include "rough.h"

/* One row's nearest centre, in doubles. `gap` gets how much farther the runner-up is, squared. */
TARGET static int32_t NAME(nearest_exact)(const centre_set *set, const double *row, double *gap) {
    double best = INFINITY, second = INFINITY;
    ptrdiff_t label = 0, width = set->width;
    for (ptrdiff_t c = 0; c < set->count; c++) {
        double distance = NAME(distance)(row, set->centres + c * width, set->scale, width);
        if (distance < best) second = best, best = distance, label = c;
        else if (distance < second) second = distance;
    }
    *gap = second - best;
    /* In a tie, an earlier centre that is as good wins. */
    if (second <= best * (1 + TIE))
        for (ptrdiff_t c = 0; c < label; c++)
            if (NAME(distance)(row, set->centres + c * width, set->scale, width) <= best * (1 + TIE))
                return (int32_t)c;
    return (int32_t)label;
}

/* The nearest centre of rows[ids[i]], or of rows[i] without ids; outputs are indexed like rows.

   |x - c|^2 = |x|^2 + 2 (|c|^2 / 2 - x.c), and floats rank the bracket. Where the best two are
   closer than its rounding error, doubles decide, unless that error is below `slack` times the
   distance. `distances` and `gaps` (how much farther the runner-up is, squared) may be NULL. */
TARGET static inline __attribute__((always_inline)) void NAME(search)(
    const centre_set *set, const double *rows, const int32_t *ids, ptrdiff_t count, float slack,
    float *tile, int32_t *labels, double *distances, double *gaps, int is_rough) {
    const ptrdiff_t width = set->width;
    /* A bound on the relative error of a score in floats, which grows with each feature. */
    const float rounding = 4e-7f * (float)(width + 8) + (is_rough ? ROUGH_ERROR : 0);
    int32_t *pairs = (int32_t *)(tile + MAX_TILE * width);
    const floats zero = {0};
    for (ptrdiff_t start = 0; start < count; start += TILE) {
        const ptrdiff_t used = count - start < TILE ? count - start : TILE;
        /* A last tile that is short repeats its first row in the spare lanes. */
        const double *members[TILE];
        for (ptrdiff_t i = 0; i < TILE; i++) {
            ptrdiff_t at = start + (i < used ? i : 0);
            members[i] = rows + (ids ? ids[at] : at) * width;
        }
        NAME(load_tile)(set, members, tile);
        NAME(load_tile)(set, members + LANES, tile + LANES);
        floats norms[2] = {zero, zero}, steps[2] = {zero, zero};
        if (is_rough) {
            NAME(add_norms)(tile, width, norms);
            NAME(round_tile)(tile, width, norms, pairs, steps);
        }
        /* The next tile is fetched a little at a time, while this one is searched. */
        const char *ahead = (const char *)(members[used - 1] + width);
        ptrdiff_t unfetched = ids || count - start < 2 * TILE ? 0 : TILE * width / 8;

        /* Score STEP centres at a time, and keep each row's two lowest scores. */
        floats best[2] = {zero + INFINITY, zero + INFINITY}, second[2] = {best[0], best[0]};
        ints winner[2] = {{0}, {0}};
        for (ptrdiff_t first = 0; first < set->count; first += STEP) {
            const float *panel = set->panels + (first - first % PANEL) * width + first % PANEL;
            floats score[STEP][2];
            /* Taking away the zero vector copies the number to every lane. */
            for (int c = 0; c < STEP; c++)
                score[c][0] = score[c][1] = set->half_norms[first + c] - zero;
            if (is_rough) {
                for (int line = 0; line < 4 * STEP && unfetched; line++)
                    __builtin_prefetch(ahead), ahead += 64, unfetched--;
                NAME(score_roughly)(set, first, pairs, steps, score);
            } else {
                for (ptrdiff_t j = 0; j < width; j++) {
                    const float *values = tile + j * TILE;
                    floats low = AT(floats, values), high = AT(floats, values + LANES);
                    if (unfetched) __builtin_prefetch(ahead), ahead += 64, unfetched--;
                    for (int c = 0; c < STEP; c++) {
                        score[c][0] -= low * panel[j * PANEL + c];
                        score[c][1] -= high * panel[j * PANEL + c];
                    }
                }
            }
#pragma GCC unroll 8
            for (int c = 0; c < STEP; c++)
                for (int h = 0; h < 2; h++) {
                    ints label = (ints){0} + (int32_t)(first + c);
                    winner[h] = PICK(score[c][h] < best[h], label, winner[h]);
                    floats loser = GREATER(score[c][h], best[h]);
                    second[h] = LESSER(second[h], loser);
                    best[h] = LESSER(score[c][h], best[h]);
                }
        }

        /* Find the rows whose winner the floats can be trusted with. */
        int32_t winners[TILE], trusted[TILE];
        float margins[TILE];
        if (!is_rough) NAME(add_norms)(tile, width, norms);
        for (int h = 0; h < 2; h++) {
            floats norm = norms[h];
            floats distance = norm + 2 * best[h], margin = 2 * (second[h] - best[h]);
            floats error = 2 * rounding * (norm + GREATER(distance, zero)) + 1e-30f;
            /* Overflow gives NaN or infinity, which fail these tests. */
            AT(ints, trusted + h * LANES) =
                ((margin > error) | (error < slack * distance)) & (error < 1e24f) & (best[h] > -1e30f);
            AT(ints, winners + h * LANES) = winner[h];
            AT(floats, margins + h * LANES) = margin;
        }
        /* Search the others again in doubles. A distance that is given out is always in doubles. */
        for (ptrdiff_t i = 0; i < used; i++) {
            ptrdiff_t at = ids ? ids[start + i] : start + i;
            double gap = margins[i];
            int32_t label = trusted[i] ? winners[i] : NAME(nearest_exact)(set, members[i], &gap);
            labels[at] = label;
            if (distances)
                distances[at] =
                    NAME(distance)(members[i], set->centres + label * width, set->scale, width);
            if (gaps) gaps[at] = gap;
        }
    }
}

/* `search` is built twice, so that the usual kind pays nothing for the rough one. */
TARGET static void NAME(nearest)(const centre_set *set, const double *rows, const int32_t *ids,
                                 ptrdiff_t count, float slack, float *tile, int32_t *labels,
                                 double *distances, double *gaps) {
    if (set->rough_panels) NAME(search)(set, rows, ids, count, slack, tile, labels, distances, gaps, 1);
    else NAME(search)(set, rows, ids, count, slack, tile, labels, distances, gaps, 0);
}

static const loops NAME(all) = {NAME(distance), NAME(nearest), NAME(add_moments),
                                NAME(add_multiple), NAME(dot), NAME(tame), NAME(find_slots),
                                NAME(narrow_to_range), NAME(asinh_column), NAME(hash_rows)};

/* So that the next instruction set can define them anew. */
#undef TILE
#undef HALF
#undef floats
#undef ints
#undef words
#undef doubles
#undef SCALED
#undef NARROW
#undef AT
#undef PICK
#undef ZIP
#undef NAME
#undef TARGET
#undef LANES
#undef STEP
#undef ZIP_LOW
#undef ZIP_HIGH
#undef SUM
#undef ROOT
#undef ROUNDED
#undef PAIR_PRODUCTS
#undef LESSER
#undef GREATER
