"""EM's steps and densities."""

import numpy as np

from scalclust.kernels import machine
from scalclust_ext import mixture

# Rows that a thread takes at a time.
_TASK_ROWS = 4096


def em_step(
    statistics: np.ndarray, weights: np.ndarray, coefficients: np.ndarray
) -> tuple[float, np.ndarray]:
    """The log-likelihood, and each component's share of the weighted statistics.

    `statistics` has a row for each summary, and `coefficients` one for each component. The dot
    product of two such rows is the log of the component's weight times its density at the summary.
    """
    isa = machine.isa()

    def run(part: slice) -> tuple[float, np.ndarray]:
        sums = np.zeros_like(coefficients)
        likelihood = mixture.step(isa, statistics[part], weights[part], coefficients, sums)
        return likelihood, sums

    parts = machine.parallel(run, machine.chunks(len(statistics), _TASK_ROWS))
    likelihoods = [likelihood for likelihood, _ in parts]
    part_sums = [sums for _, sums in parts]
    return sum(likelihoods), np.sum(part_sums, axis=0)


def mahalanobis(rows: np.ndarray, means: np.ndarray, whiteners: np.ndarray) -> np.ndarray:
    """Squared distances [row, component].

    A component's whitener turns a difference from its mean into standard deviations. For k
    components and d features they are inverse spreads [k, d], or lower triangles [k, d, d].
    """
    out = np.zeros((len(rows), len(means)))
    if not rows.size:
        return out
    rows = np.ascontiguousarray(rows)
    means = np.ascontiguousarray(means)
    whiteners = np.ascontiguousarray(whiteners)
    kernel = mixture.full_distances if whiteners.ndim == 3 else mixture.diagonal_distances
    isa = machine.isa()

    def run(part: slice) -> None:
        kernel(isa, rows[part], means, whiteners, out[part])

    machine.parallel(run, machine.chunks(len(rows), _TASK_ROWS))
    return out
