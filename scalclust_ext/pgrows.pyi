from numpy import ndarray

def put_field(
    data: ndarray, starts: ndarray, lengths: ndarray, places: ndarray, out: ndarray
) -> None: ...
