from collections.abc import Sequence
from typing import Any

import numpy as np

def interleave(columns: list[np.ndarray], out: np.ndarray) -> None: ...
def unpack_rows(
    rows: Sequence[Any], positions: np.ndarray, out: np.ndarray, unreadable: np.ndarray
) -> None: ...
def checksum(isa: int, rows: np.ndarray) -> int: ...
