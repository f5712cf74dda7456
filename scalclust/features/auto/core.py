"""A column's core: its values less the few that lie far from the rest."""

import numpy as np

# The core lacks this share at each end, and then what lies over so many spreads from its mean,
_TAIL = 0.005
_CORE_SPREADS = 4
# as long as it keeps this share. More than that is a group of its own.
_LEAST_CORE = 0.96
_CORE_ROUNDS = 5


def core_of(ordered: np.ndarray) -> np.ndarray:
    tail = int(_TAIL * len(ordered))
    core = trimmed = ordered[tail : len(ordered) - tail]
    for _ in range(_CORE_ROUNDS):
        reach = _CORE_SPREADS * core.std()
        inner = core[np.abs(core - core.mean()) <= reach]
        if len(inner) == len(core) or len(inner) < _LEAST_CORE * len(ordered):
            break
        core = inner
    # What differs from a constant is no outlier, but all that the column has to say.
    return core if core[0] < core[-1] else trimmed
