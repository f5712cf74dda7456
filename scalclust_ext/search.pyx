"""Nearest-centre search, flat or through coarse groups, and k-means++ seeding.

The search ranks centres in floats, of which a vector holds twice as many as of doubles. Floats have
only seven digits, so each group of centres is first moved to an origin in its midst. `nearest` in
loops.h is the search itself, and falls back to doubles where floats cannot tell.
"""

import numpy as np

from libc.math cimport INFINITY, copysign, sqrt
from libc.stdint cimport int16_t, int32_t

from scalclust_ext.kernels cimport (
    MAX_TILE, PANEL, PORTABLE, ROUGH_LENGTH, TIE, centre_set, loops, loops_for, widest_isa
)

TIE_TOLERANCE = TIE


def instruction_sets():
    """Those this machine runs, narrowest first. A kernel's `isa` is an index into them."""
    return ["portable", "avx2", "avx512"][: widest_isa() + 1]


def _new_tile(width):
    """Scratch space for the rows that are searched at once, as floats and then in 16 bits."""
    # On a cache line (64 bytes, or 16 floats), or every load of a wide vector would straddle two.
    room = np.empty(2 * MAX_TILE * width + 16, np.float32)
    cdef float[::1] view = room
    return room[(64 - <size_t>&view[0] % 64) // 4 :]


cdef class Centres:
    """Centres packed for search. Group g is centres[starts[g]:starts[g + 1]], and is not empty.

    `is_rough` makes the search of wide rows quicker, and is only for one that has some slack.
    """

    cdef const double[:, ::1] centres
    cdef const double[::1] scale
    cdef const Py_ssize_t[::1] starts
    cdef Py_ssize_t[::1] packed_starts  # where each group starts, once padded to whole panels
    cdef double[:, ::1] origins
    cdef float[::1] panels, half_norms  # as `centre_set` in kernels.h describes
    cdef float[::1] rough_steps
    cdef int16_t[::1] rough_panels
    cdef bint is_rough
    cdef const loops *run

    def __init__(self, int isa, const double[:, ::1] centres, const double[::1] scale,
                 const Py_ssize_t[::1] starts, bint is_rough=False):
        cdef Py_ssize_t groups = starts.shape[0] - 1, width = centres.shape[1], g, total = 0
        self.run = loops_for(isa)
        self.centres, self.scale, self.starts = centres, scale, starts
        self.packed_starts = np.empty(groups, np.intp)
        for g in range(groups):
            self.packed_starts[g] = total
            total += (starts[g + 1] - starts[g] + PANEL - 1) // PANEL * PANEL
        self.origins = np.zeros((groups, width))
        self.panels = np.zeros(total * width, np.float32)
        self.half_norms = np.full(total, INFINITY, np.float32)
        self.is_rough = is_rough and isa != PORTABLE
        if self.is_rough:
            self.rough_steps = np.zeros(total, np.float32)
            self.rough_panels = np.zeros(total * (width + width % 2), np.int16)
        cdef double[::1] mean = np.empty(width)
        with nogil:
            for g in range(groups):
                self.place_origin(g, &mean[0])
                self.pack(g)

    cdef void place_origin(self, Py_ssize_t g, double *mean) noexcept nogil:
        # The mean of the centres that are not outliers, so that floats resolve the bulk of them.
        cdef Py_ssize_t first = self.starts[g], last = self.starts[g + 1], c, j, near = 0
        cdef Py_ssize_t width = self.centres.shape[1]
        cdef double spread = 0
        for j in range(width):
            mean[j] = 0
        for c in range(first, last):
            self.run.add_multiple(&self.centres[c, 0], 1.0 / (last - first), width, mean)
        for c in range(first, last):
            spread += self.run.distance(&self.centres[c, 0], mean, &self.scale[0], width)
        # An outlier's squared distance from the mean is over 1.5 times the average one.
        spread *= 1.5 / (last - first)
        for c in range(first, last):
            if self.run.distance(&self.centres[c, 0], mean, &self.scale[0], width) <= spread:
                self.run.add_multiple(&self.centres[c, 0], 1.0, width, &self.origins[g, 0])
                near += 1
        for j in range(width):
            self.origins[g, j] /= max(near, 1)

    cdef void pack(self, Py_ssize_t g) noexcept nogil:
        # Write the panels and half norms of group g, whose origin is already placed.
        cdef Py_ssize_t width = self.centres.shape[1], c, j, slot
        cdef double value, norm
        cdef const double *centre
        cdef const double *origin = &self.origins[g, 0]
        cdef const double *scale = &self.scale[0]
        cdef float *lane
        for c in range(self.starts[g], self.starts[g + 1]):
            slot = self.packed_starts[g] + c - self.starts[g]
            centre = &self.centres[c, 0]
            lane = &self.panels[(slot - slot % PANEL) * width + slot % PANEL]
            norm = 0
            for j in range(width):
                value = (centre[j] - origin[j]) * scale[j]
                # Past the range of floats only doubles can tell; the search falls back to them.
                value = min(max(value, -1e18), 1e18)
                lane[j * PANEL] = value
                norm += value * value
            self.half_norms[slot] = min(norm / 2, 1e38)
            if self.is_rough:
                self.pack_roughly(slot, sqrt(norm + 1e-30) / ROUGH_LENGTH)

    cdef void pack_roughly(self, Py_ssize_t slot, double step) noexcept nogil:
        cdef Py_ssize_t width = self.centres.shape[1], lane = slot % PANEL, j
        cdef const float *floats = &self.panels[(slot - lane) * width + lane]
        cdef int16_t *pairs = &self.rough_panels[(slot - lane) * (width + width % 2) + 2 * lane]
        cdef double inverse = 1 / step, steps
        self.rough_steps[slot] = step
        for j in range(width):
            steps = floats[j * PANEL] * inverse
            pairs[(j - j % 2) * PANEL + j % 2] = <int16_t>(steps + copysign(0.5, steps))

    cdef centre_set group(self, Py_ssize_t g) noexcept nogil:
        cdef centre_set found
        found.count = self.starts[g + 1] - self.starts[g]
        found.width = self.centres.shape[1]
        found.centres = &self.centres[self.starts[g], 0]
        found.scale = &self.scale[0]
        found.origin = &self.origins[g, 0]
        found.panels = &self.panels[self.packed_starts[g] * found.width]
        found.half_norms = &self.half_norms[self.packed_starts[g]]
        found.rough_steps, found.rough_panels = NULL, NULL
        if self.is_rough:
            found.rough_steps = &self.rough_steps[self.packed_starts[g]]
            found.rough_panels = <const int32_t *>&self.rough_panels[
                self.packed_starts[g] * (found.width + found.width % 2)]
        return found

    def nearest(self, const double[:, ::1] rows, float slack, int32_t[::1] labels,
                double[::1] distances, double[::1] gaps=None, const int32_t[::1] only=None):
        """Search the first group, for all rows or for those that `only` lists.

        With `slack` 0 the labels are those of a search in doubles.
        """
        cdef float[::1] tile = _new_tile(rows.shape[1])
        cdef centre_set centres = self.group(0)
        cdef double *gap_data = NULL if gaps is None else &gaps[0]
        cdef const int32_t *ids = NULL
        cdef Py_ssize_t count = rows.shape[0]
        if only is not None:
            ids = &only[0]
            count = only.shape[0]
        with nogil:
            self.run.nearest(&centres, &rows[0, 0], ids, count, slack, &tile[0],
                             &labels[0], &distances[0], gap_data)

    def nearest_via(self, Centres coarse, const double[:, ::1] rows, float slack,
                    const int32_t[::1] names, int32_t[::1] labels, double[::1] distances):
        """Search only the group of each row's nearest coarse centre. Labels are `names[centre]`."""
        cdef Py_ssize_t count = rows.shape[0], groups = self.starts.shape[0] - 1, i, g, begin = 0
        cdef float[::1] tile = _new_tile(rows.shape[1])
        cdef int32_t[::1] order = np.empty(count, np.int32)
        cdef Py_ssize_t[::1] ends = np.zeros(groups + 1, np.intp)
        cdef centre_set centres = coarse.group(0)
        with nogil:
            # For now, a row's label is its group.
            self.run.nearest(&centres, &rows[0, 0], NULL, count, slack, &tile[0], &labels[0],
                             NULL, NULL)
            # A counting sort of the rows by group. After it, group g ends at order[ends[g]].
            for i in range(count):
                ends[labels[i] + 1] += 1
            for g in range(groups):
                ends[g + 1] += ends[g]
            for i in range(count):
                order[ends[labels[i]]] = i
                ends[labels[i]] += 1
            # Search each group for its own rows. That gives indexes within the group.
            for g in range(groups):
                if ends[g] > begin:
                    centres = self.group(g)
                    self.run.nearest(&centres, &rows[0, 0], &order[begin], ends[g] - begin, slack,
                                     &tile[0], &labels[0], &distances[0], NULL)
                    for i in range(begin, ends[g]):
                        labels[order[i]] = names[self.starts[g] + labels[order[i]]]
                begin = ends[g]


def plus_plus(int isa, const double[:, ::1] rows, const double[::1] weights,
              const double[::1] scale, const double[:, ::1] draws, Py_ssize_t[::1] chosen):
    """Greedy k-means++, trying one candidate for each uniform number in a row of `draws`.

    Returns how many it chose, which is fewer than asked once every row lies on a centre.
    """
    cdef const loops *run = loops_for(isa)
    cdef Py_ssize_t count = rows.shape[0], width = rows.shape[1], found = 0, trial, i, pick
    # A row's cost is its weight times its squared distance to the nearest seed. `costs` has them
    # for the seeds so far, `tried` with the candidate in hand, and `kept` with the best one yet.
    cdef double[:, ::1] space = np.empty((3, count))
    cdef double *costs = &space[0, 0]
    cdef double *tried = &space[1, 0]
    cdef double *kept = &space[2, 0]
    cdef double total = 0, best, left, cost
    with nogil:
        # The first seed is drawn by weight alone, with one trial.
        for i in range(count):
            costs[i] = weights[i]
            total += weights[i]
        while found < chosen.shape[0] and total > 0:
            best = INFINITY
            for trial in range(draws.shape[1] if found else 1):
                # Draw a row with a chance in proportion to its cost.
                left = draws[found, trial] * total
                pick = 0
                for i in range(count):
                    if costs[i] > 0:
                        pick = i
                        left -= costs[i]
                        if left < 0:
                            break
                # The total cost, if that row were a seed.
                cost = 0
                for i in range(count):
                    tried[i] = weights[i] * run.distance(&rows[i, 0], &rows[pick, 0], &scale[0], width)
                    if found:
                        tried[i] = min(tried[i], costs[i])
                    cost += tried[i]
                if trial == 0 or cost < best:
                    best = cost
                    chosen[found] = pick
                    tried, kept = kept, tried
            costs, kept = kept, costs
            total = best
            found += 1
    return found
