"""What every source of rows looks like, database or file.

A `Table` lists its `Column`s, each of a `Kind` that means the same in every source. A caller asks
for some of them as `Field`s, each of which adds the `Form` that the values are wanted in and the
`Use` that they are read for. The table answers with a stream of `Batch`es. Code above this level
need not know where the rows came from.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from scalclust.errors import SourceError
from scalclust.settings import suggestion

if TYPE_CHECKING:
    import pyarrow as pa

# Values in one batch: 2 MB of doubles, so that a batch is still in cache when it is used.
BATCH_VALUES = 1 << 18
_MOST_BATCH_ROWS = 1 << 16
# The size of a value that is not read as a NUMBER is unknown, so it counts as this many doubles.
_VALUES_PER_OTHER_FIELD = 4
# The type of a text column in a CSV file or a workbook, whose cells are trimmed as they are read.
CELL_TEXT = "cell text"


class Kind(StrEnum):
    """What a column holds, whatever its source calls the type."""

    INTEGER = "integer"
    FLOAT = "float"  # DECIMAL and money too
    BOOLEAN = "boolean"
    DATE = "date"
    TIMESTAMP = "timestamp"
    INTERVAL = "interval"  # a length of time
    TEXT = "text"  # enums too
    VECTOR = "vector"
    OTHER = "other"


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    type_name: str = ""  # as the source spells it
    width: int = 1  # elements of a vector; 0 until `Table.vector_width` has looked
    is_label: bool = False  # written by scalclust
    note: str = ""  # why a column that might look numeric is not
    time_zone: str = ""  # in which its instants are to be read, if not UTC


class Declared(StrEnum):
    """What a database may declare of a column, and so show that it measures nothing."""

    FOREIGN_KEY = "a foreign key"
    SEQUENCE = "a sequence"
    CATEGORY = "a category"  # by a data frame


class Form(StrEnum):
    """How a column's values are wanted."""

    NUMBER = "number"  # float64, NaN for NULL; dates as seconds since 1970 UTC, intervals as days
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
    iso_dates: bool = False  # whether TEXT must give dates in ISO form, however a file has them
    sql: str = ""  # what a database selects for it, if not what its form implies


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
    array_columns: list[Column] = field(default_factory=list)  # where `arrays` came from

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
                batch.array_columns.append(each.column)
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
            array_columns=self.array_columns,
        )


class Table(ABC):
    """An open source of rows, with the user's --where already applied."""

    name: str
    columns: list[Column]
    key: tuple[Column, ...] = ()  # named by the user, or else the primary key
    primary_key: tuple[str, ...] = ()  # as the database declares it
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

    @cached_property
    def declared_ids(self) -> dict[str, Declared]:
        """By column name."""
        return {}

    def cancel(self, force: bool = False) -> None:  # noqa: B027
        """Make a `read` that is waiting in another thread end soon, by force if asked."""

    def close(self) -> None:  # noqa: B027
        """Release whatever the table holds open."""

    def column(self, name: str) -> Column:
        """The column of this name, in any case. An unknown name is an error for the user."""
        return find_column(self.columns, name, self.name)

    def recorded_type(self, column: Column) -> str:
        """What a model notes of the column's type."""
        return column.type_name

    def column_as_fitted(self, name: str, recorded_type: str) -> Column:
        """The column, to be read as it was by the fit that noted this type."""
        return self.column(name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def number_width(fields: Sequence[Field]) -> int:
    """How many doubles a row of these fields has. A vector gives one for each element."""
    return sum(each.column.width for each in fields if each.form is Form.NUMBER)


def batch_rows(fields: Sequence[Field]) -> int:
    """How many rows of these fields make a batch. Numbers get `BATCH_VALUES`, as do the rest."""
    others = sum(each.form is not Form.NUMBER for each in fields)
    rows = BATCH_VALUES // max(number_width(fields), others * _VALUES_PER_OTHER_FIELD, 1)
    return max(1, min(rows, _MOST_BATCH_ROWS))


def match_name(wanted: str, known: Sequence[str]) -> list[str]:
    """The exact name if it is known, or else all that differ from it only in case."""
    if wanted in known:
        return [wanted]
    return [name for name in known if name.casefold() == wanted.casefold()]


def find_column(columns: Sequence[Column], name: str, owner: str) -> Column:
    """The one column that `name` matches. `owner` is what an error calls their table."""
    known = [column.name for column in columns]
    matches = match_name(name, known)
    if not matches:
        raise SourceError(f"{owner} has no column {name!r}. {suggestion(name, known)}")
    if len(matches) > 1:
        raise SourceError(f"{name!r} could be {' or '.join(matches)}. Give it in its exact case.")
    return columns[known.index(matches[0])]
