"""A column's core: its values less the few that lie far from the rest."""

import numpy as np

# The core lacks this share at each end, and then what lies over so many spreads from its mean,
_TAIL = 0.005
_CORE_SPREADS = 4
# as long as it keeps this share. More than that is a group of its own.
_LEAST_CORE = 0.96
_CORE_ROUNDS = 5
# A tail ends where the next value is this many times further from the core's mean than the last.
_GAP = 1.5


def core_of(ordered: np.ndarray) -> np.ndarray:
    core = trimmed = _trimmed(ordered)
    for _ in range(_CORE_ROUNDS):
        reach = _CORE_SPREADS * core.std()
        inner = core[np.abs(core - core.mean()) <= reach]
        if len(inner) == len(core) or len(inner) < _LEAST_CORE * len(ordered):
            break
        core = inner
    # What differs from a constant is no outlier, but all that the column has to say.
    return core if core[0] < core[-1] else trimmed


def core_with_tails(ordered: np.ndarray) -> np.ndarray:
    """The core, and the values that lead out from it with no gap. Those are skew, and no faults."""
    core, trimmed = core_of(ordered), _trimmed(ordered)
    below = trimmed[trimmed <= core[0]][::-1]
    above = trimmed[trimmed >= core[-1]]
    low, high = (_end_of_tail(side, float(core.mean())) for side in (below, above))
    return trimmed[(trimmed >= low) & (trimmed <= high)]


def _end_of_tail(outwards: np.ndarray, mean: float) -> float:
    distances = np.abs(outwards - mean)
    gaps = np.flatnonzero(distances[1:] > _GAP * distances[:-1])
    return float(outwards[gaps[0] if gaps.size else -1])


def _trimmed(ordered: np.ndarray) -> np.ndarray:
    tail = int(_TAIL * len(ordered))
    return ordered[tail : len(ordered) - tail]
