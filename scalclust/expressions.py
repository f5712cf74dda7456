"""The pieces from which the SQL that scores a row is built, whatever the database.

A row is scored in stages, each of which names some values for the later ones. Near the end comes
the row's cost for each cluster, and the lowest cost wins. The cost is written once, as a function
of `Parameters`, and each database repeats it over the clusters in its own way.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

# SQL expressions by name. They may use the source's columns and the names of earlier stages.
Stage = dict[str, str]
COSTS = "scalclust_costs"  # the row's cost for each cluster
BEST = "scalclust_best"  # the lowest of them
# The most operands that `balanced` joins without parentheses.
_CHAIN_LENGTH = 16


class Parameters(NamedTuple):
    """SQL for one cluster's part of the model."""

    value: Callable[[np.ndarray], str]  # from [cluster]
    by_code: Callable[[str, np.ndarray], str]  # from [code, cluster], given the code's SQL


def balanced(parts: Sequence[str], operator: str = "+") -> str:
    """A long chain as a shallow tree, since parsers limit depth."""
    joint = f" {operator} "
    if len(parts) <= _CHAIN_LENGTH:
        return joint.join(parts)
    size = max(math.ceil(len(parts) / _CHAIN_LENGTH), _CHAIN_LENGTH)
    groups = [balanced(parts[i : i + size], operator) for i in range(0, len(parts), size)]
    return joint.join(f"({group})" for group in groups)
