"""The columns of a table of labels, and the rows that go into it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from scalclust.table import Column

CLUSTER_ID = "cluster_id"


class Carried(NamedTuple):
    """A value that goes from the source to the labels unchanged."""

    name: str  # among the labels
    sql: str  # in the source
    column: Column


@dataclass(frozen=True)
class LabelShape:
    carried: tuple[Carried, ...]
    score: str | None
    keyed: bool  # whether the carried values are to find the row again
    unique: bool = False  # whether the source vouches for that
    id: str = CLUSTER_ID

    @property
    def carried_names(self) -> list[str]:
        return [each.name for each in self.carried]

    @property
    def label_names(self) -> list[str]:
        return [self.id, self.score] if self.score else [self.id]

    @property
    def names(self) -> list[str]:
        return self.carried_names + self.label_names

    @property
    def staged(self) -> "LabelShape":
        """Under names that no condition of the user's can mean."""
        carried = (each._replace(name=f"scalclust_{i}") for i, each in enumerate(self.carried))
        score = self.score and "scalclust_score"
        return replace(self, carried=tuple(carried), id="scalclust_id", score=score)


class LabelledBatch(NamedTuple):
    carried: Sequence[Any]  # by column, as `Writer.read` gave them
    ids: np.ndarray  # negative for NULL
    scores: np.ndarray | None  # NULL where not finite

    def labels(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Ids and any scores, each with a mask of the values that are not NULL."""
        ids = [(self.ids, self.ids >= 0)]
        return ids if self.scores is None else [*ids, (self.scores, np.isfinite(self.scores))]

    def rows(self) -> Iterator[tuple[Any, ...]]:
        labels = [
            np.where(valid, data.astype(object), np.array(None)) for data, valid in self.labels()
        ]
        return zip(*self.carried, *labels, strict=True)
