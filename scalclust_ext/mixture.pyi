from numpy import ndarray

def step(
    isa: int, statistics: ndarray, weights: ndarray, coefficients: ndarray, sums: ndarray
) -> float: ...
def diagonal_distances(
    isa: int, rows: ndarray, means: ndarray, inverse_spreads: ndarray, out: ndarray
) -> None: ...
def full_distances(
    isa: int, rows: ndarray, means: ndarray, whiteners: ndarray, out: ndarray
) -> None: ...
