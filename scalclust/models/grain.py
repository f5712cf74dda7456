"""The variance that a column's steps hide.

A flag, a count or a rating has few values, and a cluster for each has no error at all. That is no
sign of groups. So scores count each such value as spread evenly over the step that it stands for.
Nor is the hole in the circle of a cyclic column, so scores count that circle as a broad ring.
"""

import numpy as np

from scalclust.engine.algorithm import Problem

_SAMPLED_POINTS = 1024
# An even spread over a step has this variance, in squared steps.
_EVEN_VARIANCE = 1 / 12
# That is a third of a balanced flag's own variance, and no column gets a larger part of its own.
_MOST_SHARE = 1 / 3
# With this variance in each feature, in squared radii, a ring is no easier to cut than a disc.
_RING_VARIANCE = 0.06
_ROUNDING = 1e-12  # of a column's variance


def grain_variances(problem: Problem) -> np.ndarray:
    """For each feature, in its own units. Steps that compression has blurred are too fine."""
    points = problem.points.without_cross()[problem.points.drawn(_SAMPLED_POINTS)]
    variances = problem.geometry.overall.variance[0]
    is_exact = points.variance <= _ROUNDING * variances
    hidden = np.zeros(points.width)
    for feature in np.flatnonzero((is_exact.mean(axis=0) > 0.5) & (variances > 0)):
        values = np.sort(points.mean[is_exact[:, feature], feature])
        gaps = np.diff(values)
        changes = np.flatnonzero(gaps**2 > _ROUNDING * variances[feature])
        step = np.quantile(gaps[changes], 0.5, method="lower") if changes.size else 0
        # A value that many rows have, such as 0 among amounts, is as wide as its share of them.
        shares = np.diff(changes, prepend=-1, append=len(values) - 1) / len(points)
        of_ties = (shares**3).sum() * variances[feature]
        hidden[feature] = max(_EVEN_VARIANCE * step**2, of_ties)
    return np.maximum(np.minimum(hidden, _MOST_SHARE * variances), _ring_variances(problem))


def _ring_variances(problem: Problem) -> np.ndarray:
    """The less of a circle the rows cover, the straighter it is, and the less it needs."""
    overall = problem.geometry.overall
    widths = np.zeros(overall.width)
    for group in problem.geometry.layout.wrapped:
        if cycle := group.columns[0].preparation.cycle:
            variance = overall.variance[0, group.features].sum()
            widths[group.features] = _RING_VARIANCE * variance * np.sqrt(variance) / cycle.radius
    return widths
