"""Work that rides on the labelling pass.

To add some: subclass `Accumulator`, list it in `jobs.counting.accumulators_for`, and give what it
finds a field in `models.counted.Counted`, a check in `store.checks` and a place in the overview.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from scalclust.models.counted import Counted
from scalclust.models.predictor import Labels
from scalclust.table import Batch, Field, Table


class LabelledRows(NamedTuple):
    fitted: Batch  # the fields of the model, as the source gave them
    own: Batch  # the fields that this accumulator asked for
    labels: Labels
    clusters: np.ndarray  # int32: the index of each row's cluster, or -1 if it has none


class Accumulator(ABC):
    """Its size is bounded, and it can be pickled, since workers send theirs back."""

    @abstractmethod
    def blank(self) -> Self:
        """One like it that has seen no row. Every attempt at a pass begins with one."""

    def fields(self, table: Table) -> list[Field]:
        """What to read beside the model's fields. It is asked before `add`, and maybe again."""
        return []

    @abstractmethod
    def add(self, rows: LabelledRows) -> None: ...

    @abstractmethod
    def merge(self, other: Self) -> None:
        """Take in what another has seen of other rows."""

    @abstractmethod
    def added_to(self, counted: Counted) -> Counted:
        """With what it has found."""

    @property
    def warnings(self) -> list[str]:
        return []
