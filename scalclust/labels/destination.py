"""What a label table and a label column have in common.

A destination decides which columns the labels need, has them loaded into a table, and moves them
from there to their place. It does not know who loads them: this process, or workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from scalclust.databases import View
from scalclust.databases.label_shape import LabelShape
from scalclust.databases.relation import Relation, RelationName
from scalclust.databases.writer import Writer
from scalclust.errors import WriteError
from scalclust.labels.companion import Companion
from scalclust.labels.staging import LabelLoader
from scalclust.models.predictor import Predictor
from scalclust.source import Source
from scalclust.target import Target


@dataclass(frozen=True)
class Written:
    """What the database says that a write did."""

    changed: int | None  # rows inserted, updated or deleted; None for a table that was reloaded
    # By cluster id, or None for no label: the rows that others deleted before their labels came.
    vanished: dict[int | None, int] = field(default_factory=dict)
    needs_index: bool = False  # whether one that --index made earlier had to be dropped


class StoredLabels(NamedTuple):
    """How to read the source's columns beside the labels that a destination holds now."""

    source: Source
    relation: Relation
    label: str  # SQL


class Destination(ABC):
    """Making one runs the checks that need no model, and changes nothing."""

    table: RelationName
    column: str  # that holds the ids
    name: str  # as the user knows it
    is_ours: bool  # whether it exists, and has our mark

    def __init__(self, writer: Writer, view: View, target: Target) -> None:
        self.writer = writer
        self.view = view
        self.target = target

    @abstractmethod
    def shape(self, predictor: Predictor) -> LabelShape:
        """The columns to load. It also runs the checks that need the model."""

    @abstractmethod
    def unlabelled(self, shape: LabelShape) -> str | None:
        """The condition that a row of the source has no label yet, or None if none has."""

    @abstractmethod
    def stored_labels(self) -> StoredLabels | None:
        """None if it has none, or none whose rows can be found."""

    def prepare(self) -> None:  # noqa: B027
        """Before the transaction of `write`."""

    @abstractmethod
    def write(self, shape: LabelShape, load_into: LabelLoader, companion: Companion) -> Written:
        """Inside a transaction. It raises unless the database's own counts bear it out."""

    @contextmanager
    def telling_what_stays(self) -> Iterator[None]:
        """Around changes to a table that exists. A failure then says whether they were undone."""
        outcome = "Nothing was written."
        if not self.writer.can_roll_back(self.table):
            outcome = "The table has no transactions, so other labels may have changed."
        try:
            yield
        except WriteError as error:
            error.args = (f"{error} {outcome}",)
            raise

    def key_is_enforced(self) -> bool:
        """Whether the database guarantees that the key is present and unique."""
        relation = self.view.relation
        key = {column.name for column in self.view.key}
        if relation.named is None or not relation.primary_key:
            return False
        return key == set(relation.primary_key) and self.writer.enforces_key(relation.named)

    def with_checksum(self, shape: LabelShape) -> LabelShape:
        """For a key that could be altered on its way from the source to the staging table."""
        if not self.view.key:
            return shape
        return replace(shape, checksum=self.writer.checksum(shape.carried, self.view.relation))
