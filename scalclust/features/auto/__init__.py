"""--prepare auto: each column's preparation, decided from some rows.

`shapes` looks at one column's values, and `redundancy` finds the columns that add nothing. Every
rule is the same in any unit.
"""

from scalclust.features.auto.deciding import Basis, Pilot, decided, judged_columns

__all__ = ["Basis", "Pilot", "decided", "judged_columns"]
