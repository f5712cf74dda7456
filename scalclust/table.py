"""What every source of rows looks like, database or file."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Self

import numpy as np

from scalclust.errors import SourceError
from scalclust.settings import suggestion

if TYPE_CHECKING:
    import pyarrow as pa

# Values in one batch: 2 MB of doubles, so that a batch is still in cache when it is used.
BATCH_VALUES = 1 << 18


class Kind(StrEnum):
    INTEGER = "integer"
    FLOAT = "float"  # DECIMAL and money too
    BOOLEAN = "boolean"
    DATE = "date"
    TIMESTAMP = "timestamp"
    TEXT = "text"  # enums too
    VECTOR = "vector"
    OTHER = "other"


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    type_name: str = ""
    width: int = 1  # elements of a vector; 0 until `Table.vector_width` has looked
    is_label: bool = False  # written by scalclust
    note: str = ""  # why a column that might look numeric is not


class Form(StrEnum):
    """How a column's values are wanted."""

    NUMBER = "number"  # float64, NaN for NULL; dates as seconds since 1970 UTC
    TEXT = "text"  # Arrow strings; booleans as 'true' and 'false'
    INTEGER = "integer"  # Arrow int64
    NATIVE = "native"  # an Arrow array that the same source can take back unchanged


class Use(StrEnum):
    """What a field is read for, which decides where a `Batch` holds it."""

    FEATURE = "feature"  # in `numbers` or `arrays`
    WEIGHT = "weight"  # a NUMBER
    KEY = "key"  # an INTEGER, by which a scan keeps its place
    CARRIED = "carried"  # goes out again beside the row's label


@dataclass(frozen=True)
class Field:
    """A column to read."""

    column: Column
    form: Form
    use: Use = Use.FEATURE


@dataclass
class Batch:
    """Some rows, held by column. In each attribute, fields keep the order they were asked in."""

    numbers: np.ndarray  # [row, number]: the features that are read as NUMBER
    arrays: list["pa.Array"] = field(default_factory=list)  # the other features
    # Cells that held something other than a number, by column. They are NaN in `numbers`.
    unreadable: dict[str, int] = field(default_factory=dict)
    weights: np.ndarray | None = None
    key: "pa.Array | None" = None
    carried: list["pa.Array"] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        fields: Sequence[Field],
        numbers: np.ndarray,
        arrays: Sequence["pa.Array"],
        unreadable: dict[str, int] | None = None,
    ) -> "Batch":
        """From what a reader decodes: all NUMBER fields side by side, and the others as arrays."""
        batch = cls(numbers, unreadable=unreadable or {})
        remaining_arrays = iter(arrays)
        for place, each in enumerate(fields):
            if each.use is Use.WEIGHT:
                index = number_width(fields[:place])
                batch.weights = numbers[:, index].copy()
                batch.numbers = np.delete(numbers, index, axis=1)
            elif each.use is Use.KEY:
                batch.key = next(remaining_arrays)
            elif each.use is Use.CARRIED:
                batch.carried.append(next(remaining_arrays))
            elif each.form is not Form.NUMBER:
                batch.arrays.append(next(remaining_arrays))
        return batch

    def __len__(self) -> int:
        return len(self.numbers)

    def cut(self, start: int, stop: int | None = None) -> "Batch":
        """A slice. The count of unreadable cells goes with the slice that starts at 0."""
        rows = slice(start, stop)
        part = self.subset(rows, lambda array: array[rows])
        if start:
            part.unreadable = {}
        return part

    def subset(self, rows: slice | np.ndarray, take: Callable[["pa.Array"], "pa.Array"]) -> "Batch":
        """The rows that `rows` picks from a numpy array, and `take` from an Arrow array."""
        return Batch(
            numbers=self.numbers[rows],
            arrays=[take(array) for array in self.arrays],
            unreadable=self.unreadable,
            weights=None if self.weights is None else self.weights[rows],
            key=None if self.key is None else take(self.key),
            carried=[take(array) for array in self.carried],
        )


class Table(ABC):
    """An open source of rows, with the user's --where already applied."""

    name: str
    columns: list[Column]
    key: tuple[Column, ...] = ()  # named by the user, or else the primary key
    primary_key: tuple[str, ...] = ()
    notes: Sequence[str] = ()  # what the user should know about how the source is read
    any_thread = True  # whether a thread other than the opening one may read

    @abstractmethod
    def read(self, fields: Sequence[Field]) -> Generator[Batch, None, None]:
        """Every row, once. Closing the generator early is safe."""

    @abstractmethod
    def estimate_rows(self) -> int | None:
        """A cheap guess at the number of rows, or None."""

    @abstractmethod
    def vector_width(self, column: Column) -> int:
        """The length of the column's first vector, or 0 if it has none."""

    def cancel(self, force: bool = False) -> None:  # noqa: B027
        """Make a `read` that is waiting in another thread end soon, by force if asked."""

    def close(self) -> None:  # noqa: B027
        pass

    def column(self, name: str) -> Column:
        return find_column(self.columns, name, self.name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def number_width(fields: Sequence[Field]) -> int:
    return sum(each.column.width for each in fields if each.form is Form.NUMBER)


def batch_rows(fields: Sequence[Field]) -> int:
    width = sum(each.column.width if each.form is Form.NUMBER else 4 for each in fields)
    return max(1, min(1 << 16, BATCH_VALUES // max(width, 1)))


def match_name(wanted: str, known: Sequence[str]) -> list[str]:
    """The exact name if it is known, or else all that differ from it only in case."""
    return [wanted] if wanted in known else [n for n in known if n.casefold() == wanted.casefold()]


def find_column(columns: Sequence[Column], name: str, owner: str) -> Column:
    known = [column.name for column in columns]
    matches = match_name(name, known)
    if not matches:
        raise SourceError(f"{owner} has no column {name!r}. {suggestion(name, known)}")
    if len(matches) > 1:
        raise SourceError(f"{name!r} could be {' or '.join(matches)}. Give it in its exact case.")
    return columns[known.index(matches[0])]
