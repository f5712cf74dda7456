"""EM's steps and densities."""

import numpy as np

from scalclust.kernels import machine
from scalclust_ext import mixture

_TASK_ROWS = 4096


def em_step(
    statistics: np.ndarray, weights: np.ndarray, coefficients: np.ndarray
) -> tuple[float, np.ndarray]:
    """The log-likelihood, and each component's share of the weighted statistics."""
    isa = machine.isa()

    def run(part: slice) -> tuple[float, np.ndarray]:
        sums = np.zeros_like(coefficients)
        return mixture.step(isa, statistics[part], weights[part], coefficients, sums), sums

    parts = machine.parallel(run, machine.chunks(len(statistics), _TASK_ROWS))
    return sum(part[0] for part in parts), np.sum([part[1] for part in parts], axis=0)


def mahalanobis(rows: np.ndarray, means: np.ndarray, whiteners: np.ndarray) -> np.ndarray:
    """Squared distances [row, component], for diagonal [k, d] or triangular [k, d, d] whiteners."""
    out = np.zeros((len(rows), len(means)))
    if not rows.size:
        return out
    rows, means, whiteners = (np.ascontiguousarray(a) for a in (rows, means, whiteners))
    kernel = mixture.full_distances if whiteners.ndim == 3 else mixture.diagonal_distances
    isa = machine.isa()
    machine.parallel(
        lambda part: kernel(isa, rows[part], means, whiteners, out[part]),
        machine.chunks(len(rows), _TASK_ROWS),
    )
    return out
