from numpy import ndarray

TIE_TOLERANCE: float

def instruction_sets() -> list[str]: ...
def plus_plus(
    isa: int, rows: ndarray, weights: ndarray, scale: ndarray, draws: ndarray, chosen: ndarray
) -> int: ...

class Centres:
    def __init__(
        self, isa: int, centres: ndarray, scale: ndarray, starts: ndarray, is_rough: bool = False
    ) -> None: ...
    def nearest(
        self,
        rows: ndarray,
        slack: float,
        labels: ndarray,
        distances: ndarray,
        gaps: ndarray | None = None,
        only: ndarray | None = None,
    ) -> None: ...
    def nearest_via(
        self,
        coarse: Centres,
        rows: ndarray,
        slack: float,
        names: ndarray,
        labels: ndarray,
        distances: ndarray,
    ) -> None: ...
