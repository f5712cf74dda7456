"""What can be done to a column's numbers before distances are taken.

Each treatment knows its numpy form, its SQL form and its way back to the column's units.
"""

from scalclust.features.treatments.angles import Cycle, Sphere
from scalclust.features.treatments.base import Treatment
from scalclust.features.treatments.logarithms import Asinh, Log
from scalclust.features.treatments.wild_values import Clip, Placeholder

__all__ = ["Asinh", "Clip", "Cycle", "Log", "Placeholder", "Sphere", "Treatment"]
