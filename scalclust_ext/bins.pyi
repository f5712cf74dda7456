from numpy import ndarray

def add_rows(
    isa: int,
    rows: ndarray,
    clusters: ndarray,
    bins: ndarray,
    shifts: ndarray,
    used: ndarray,
    spare: ndarray,
    sums: ndarray,
    factor: float,
) -> None: ...
def add_bins(
    other_bins: ndarray,
    other_shifts: ndarray,
    bins: ndarray,
    shifts: ndarray,
    used: ndarray,
    spare: ndarray,
) -> None: ...
