"""What a label table and a label column have in common.

A destination decides which columns the labels need, has them loaded into a table, and moves them
from there to their place. It does not know who loads them: this process, or workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

from scalclust.databases import View
from scalclust.databases.label_shape import LabelShape
from scalclust.databases.relation import RelationName
from scalclust.databases.writer import Writer
from scalclust.errors import DataError
from scalclust.models.predictor import Predictor
from scalclust.target import Target

NEW = "scalclust_new"  # the staging table, in joins
# Loads the source's labels into the table of this SQL name and shape, and returns how many.
LabelLoader = Callable[[str, LabelShape], int]
_SHOWN_CHARACTERS = 80  # of a key's value in a message


class Destination(ABC):
    """Making one runs the checks that need no model, and changes nothing."""

    table: RelationName
    column: str  # that holds the ids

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
    def write(self, shape: LabelShape, load_into: LabelLoader) -> int | None:
        """Inside a transaction. Returns how many rows changed, if that is known."""

    def key_is_enforced(self) -> bool:
        """Whether the database guarantees that the key is present and unique."""
        relation = self.view.relation
        key = {column.name for column in self.view.key}
        if relation.named is None or not relation.primary_key:
            return False
        return key == set(relation.primary_key) and self.writer.enforces_key(relation.named)

    def stage(self, shape: LabelShape, load_into: LabelLoader) -> int:
        """Load the labels into a new staging table, and return how many they are."""
        self.writer.create_staging(shape, self.view.relation)
        rows = load_into(self.writer.staging, shape.staged)
        self.writer.prepare_staging(shape)
        self.check_keys(self.writer.staging, shape.staged)
        return rows

    def check_keys(self, table: str, shape: LabelShape) -> None:
        """Refuse a loaded key that is NULL or repeated, as it would find the wrong rows."""
        if shape.unique or not self.view.key or self.writer.dry_run:
            return
        key = [self.writer.quote(name) for name in shape.carried_names]
        named = ", ".join(column.name for column in self.view.key)
        is_null = " OR ".join(f"{part} IS NULL" for part in key)
        fix = "Name a unique key with --key, or leave those rows out with --where."
        if self.writer.ask(f"SELECT 1 FROM {table} WHERE {is_null} LIMIT 1"):
            raise DataError(f"The key ({named}) is NULL in some rows. {fix}")
        listed = ", ".join(key)
        repeated = self.writer.ask(
            f"SELECT {listed} FROM {table} GROUP BY {listed} HAVING count(*) > 1 LIMIT 1"
        )
        if repeated:
            value = ", ".join(map(str, repeated[0]))[:_SHOWN_CHARACTERS]
            raise DataError(f"The key ({named}) is not unique: ({value}) is a duplicate. {fix}")


def matching(shape: LabelShape, others: list[str]) -> str:
    """The condition that a staged row has these values as its key."""
    pairs = zip(shape.staged.carried_names, others, strict=True)
    return " AND ".join(f"{NEW}.{name} = {other}" for name, other in pairs)
