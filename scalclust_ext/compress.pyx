"""Ward merging of summaries, and the worst-case test for discarding rows."""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t

from scalclust_ext.kernels cimport loops, loops_for


cdef inline double ward(const loops *run, const double *a, double weight_a, const double *b,
                        double weight_b, const double *scale, Py_ssize_t width) noexcept nogil:
    # What merging two summaries adds to their squared error.
    return run.distance(a, b, scale, width) * (weight_a * weight_b / (weight_a + weight_b))


def cheapest_partners(int isa, const double[:, ::1] means, const double[::1] weights,
                      const double[::1] scale, const int32_t[::1] members, int32_t[::1] partners,
                      double[::1] costs):
    """For each of `members`, the other one that is cheapest to merge with.

    The outputs are indexed like `means`. A lone member is its own partner, at an infinite cost.
    """
    cdef const loops *run = loops_for(isa)
    cdef Py_ssize_t i, j
    cdef int32_t a, b
    cdef double cost
    with nogil:
        for i in range(members.shape[0]):
            a = members[i]
            partners[a], costs[a] = a, INFINITY
            for j in range(i):
                b = members[j]
                cost = ward(run, &means[a, 0], weights[a], &means[b, 0], weights[b], &scale[0],
                            means.shape[1])
                if cost < costs[a]:
                    partners[a], costs[a] = b, cost
                if cost < costs[b]:
                    partners[b], costs[b] = a, cost


cdef inline int32_t root(int32_t[::1] parents, int32_t node) noexcept nogil:
    # The summary that `node` has been merged into. The path is halved on the way, as in union-find.
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


def merge_cheap(int isa, double[:, ::1] means, double[::1] weights, const double[::1] scale,
                const int32_t[::1] order, const int32_t[::1] partners, double limit,
                Py_ssize_t most, int32_t[::1] roots):
    """Merge each of `order` with its partner, unless earlier merges took the cost past `limit`.

    Stops after `most` merges. Overwrites `means` and `weights`. Summaries that were merged get
    the same value in `roots`.
    """
    cdef const loops *run = loops_for(isa)
    cdef Py_ssize_t width = means.shape[1], i, j
    cdef int32_t a, b
    with nogil:
        for i in range(roots.shape[0]):
            roots[i] = i
        for i in range(order.shape[0]):
            a, b = root(roots, order[i]), root(roots, partners[order[i]])
            if a == b or ward(run, &means[a, 0], weights[a], &means[b, 0], weights[b], &scale[0],
                              width) > limit:
                continue
            weights[a] += weights[b]
            for j in range(width):
                means[a, j] += (means[b, j] - means[a, j]) * (weights[b] / weights[a])
            roots[b] = a
            most -= 1
            if most == 0:
                break
        for i in range(roots.shape[0]):
            roots[i] = root(roots, i)


def stays_nearest(const double[:, ::1] rows, const double[:, ::1] centres,
                  const double[:, ::1] leeway, const double[::1] scale, const int32_t[::1] labels,
                  unsigned char[::1] stays):
    """Whether a row keeps its label wherever each centre moves within `leeway` of itself.

    The worst case moves the row's own centre straight away from it, and every other towards it.
    """
    cdef Py_ssize_t i, c, j
    cdef double own, other, gap
    with nogil:
        for i in range(rows.shape[0]):
            own = 0
            for j in range(rows.shape[1]):
                gap = (fabs(rows[i, j] - centres[labels[i], j]) + leeway[labels[i], j]) * scale[j]
                own += gap * gap
            stays[i] = own < INFINITY  # false too if the leeway is infinite or NaN
            for c in range(centres.shape[0]):
                if c == labels[i]:
                    continue
                other = 0
                for j in range(rows.shape[1]):
                    gap = max(fabs(rows[i, j] - centres[c, j]) - leeway[c, j], 0.0) * scale[j]
                    other += gap * gap
                    if other > own:
                        break  # the other features can only add to it
                if other <= own:
                    stays[i] = False
                    break


cdef inline double least_of_eight(const double *c) noexcept nogil:
    # In pairs, so that no comparison waits for all those before it.
    return min(min(min(c[0], c[1]), min(c[2], c[3])), min(min(c[4], c[5]), min(c[6], c[7])))


cdef inline int32_t cheapest_in(const double *costs, Py_ssize_t count, int32_t fallback) noexcept nogil:
    cdef Py_ssize_t start, i
    cdef double least = INFINITY
    for start in range(0, count, 8):
        if start + 8 <= count and not least_of_eight(costs + start) < least:
            continue
        for i in range(start, min(start + 8, count)):
            if costs[i] < least:
                least, fallback = costs[i], i
    return fallback


def merge_in_turn(double[:, ::1] costs, double[::1] weights, int32_t[:, ::1] pairs,
                  double[::1] pair_costs):
    """Merge the cheapest pair, again and again, until `pairs` is full or no cost is finite.

    `costs` is symmetric, and infinite on its diagonal. It and `weights` are overwritten. The second
    of a pair joins the first. Returns the number of merges.
    """
    cdef Py_ssize_t count = costs.shape[0], merges = 0, i
    cdef int32_t[::1] partners = np.empty(count, np.int32)
    # A merge makes no later one cheaper, so each of these stays a floor under its row of `costs`.
    cdef double[::1] floors = np.empty(count)
    cdef int32_t a, b
    cdef double cost, joined, share
    with nogil:
        for i in range(count):
            partners[i] = cheapest_in(&costs[i, 0], count, i)
            floors[i] = costs[i, partners[i]]
        while merges < pairs.shape[0]:
            a = cheapest_in(&floors[0], count, -1)
            if a < 0:
                break
            b, cost = partners[a], floors[a]
            if costs[a, b] == cost:
                pairs[merges, 0], pairs[merges, 1], pair_costs[merges] = a, b, cost
                merges += 1
                joined = weights[a] + weights[b]
                for i in range(count):  # the formula of Lance and Williams
                    share = 1 / (joined + weights[i])
                    costs[a, i] = ((weights[a] + weights[i]) * share * costs[a, i]
                                   + (weights[b] + weights[i]) * share * costs[b, i]
                                   - weights[i] * share * cost)
                    if not costs[a, i] < INFINITY:  # NaN too
                        costs[a, i] = INFINITY
                for i in range(count):
                    costs[i, a], costs[i, b] = costs[a, i], INFINITY
                weights[a], floors[b] = joined, INFINITY
            partners[a] = cheapest_in(&costs[a, 0], count, a)
            floors[a] = costs[a, partners[a]]
    return merges
