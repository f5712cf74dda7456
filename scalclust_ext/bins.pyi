from numpy import ndarray

def add_values(
    values: ndarray,
    clusters: ndarray,
    bins: ndarray,
    shifts: ndarray,
    used: ndarray,
    spare: ndarray,
    sums: ndarray,
    factor: float,
) -> None: ...
def copy_columns(rows: ndarray, columns: ndarray, out: ndarray, start: int) -> None: ...
def add_bins(
    other_bins: ndarray,
    other_shifts: ndarray,
    bins: ndarray,
    shifts: ndarray,
    used: ndarray,
    spare: ndarray,
) -> None: ...
