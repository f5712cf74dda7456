from numpy import ndarray

def add_sums(
    isa: int, rows: ndarray, weights: ndarray, labels: ndarray, totals: ndarray, sums: ndarray
) -> None: ...
def add_rows(isa: int, rows: ndarray, labels: ndarray, sums: ndarray) -> None: ...
def summarise(
    isa: int,
    rows: ndarray,
    weights: ndarray,
    labels: ndarray,
    totals: ndarray,
    means: ndarray,
    scatter: ndarray,
    cross: ndarray,
) -> None: ...
def merge_into(
    totals: ndarray,
    means: ndarray,
    scatter: ndarray,
    cross: ndarray,
    weights: ndarray,
    others: ndarray,
) -> None: ...
