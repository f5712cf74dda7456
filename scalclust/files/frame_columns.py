"""The columns of a pandas frame, an array or a dict, as Arrow arrays a slice at a time."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from scalclust.errors import DataError
from scalclust.files.region import INDEX_NAME

_MISSING = ("nan", "NaT", "<NA>")  # how the missing values of numpy and pandas print
_ARROWS_UNITS = ("s", "ms", "us", "ns")
_REFUSALS = (pa.ArrowException, OverflowError, TypeError, ValueError)


class FrameColumn:
    """Only Python objects are converted ahead, since all of them decide the column's type."""

    def __init__(self, values: Any) -> None:
        self._values = in_arrows_units(values)
        self.is_mixed = False  # whether Arrow has no type for it, so that it is read as text
        self.type = pa.string()
        if not _holds_only_text(self._values):
            self._find_type()

    def __len__(self) -> int:
        return len(self._values)

    def _find_type(self) -> None:
        is_typed = getattr(self._values, "dtype", np.dtype(object)) != np.dtype(object)
        with suppress(*_REFUSALS):
            array = arrow_array(self._part(0, 1) if is_typed else self._values)
            if not _is_pandas_own(array.type):
                self.type = array.type
                self._values = self._values if is_typed else array
                return
        self.is_mixed = True

    def slice(self, start: int, stop: int) -> pa.Array:
        part = self._part(start, stop)
        if self.is_mixed:
            return pa.array([None if is_missing(each) else str(each) for each in part], pa.string())
        array = arrow_array(part)
        if isinstance(array, pa.ChunkedArray):
            array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
        return array if array.type == self.type else array.cast(self.type)

    def _part(self, start: int, stop: int) -> Any:
        return getattr(self._values, "iloc", self._values)[start:stop]


def named_values(data: Any) -> list[tuple[str, Any]]:
    """Each column's name as text, and its values. No typed column is copied."""
    if hasattr(data, "iloc"):
        return [*index_values(data), *((str(name), values) for name, values in data.items())]
    if isinstance(data, list) and data and isinstance(data[0], Mapping):
        names = dict.fromkeys(name for row in data for name in row)
        return [(str(name), [row.get(name) for row in data]) for name in names]
    if isinstance(data, Mapping):
        return [(str(name), values) for name, values in data.items()]
    matrix = np.array(data, object) if isinstance(data, list) else data
    if not isinstance(matrix, np.ma.MaskedArray):
        matrix = np.asarray(matrix)
    if matrix.dtype.names and matrix.ndim == 1:
        return [(name, matrix[name]) for name in matrix.dtype.names]
    if matrix.ndim != 2:
        raise DataError(
            f"The array has shape {matrix.shape}. Give it rows and columns; "
            "for a single column, that is array.reshape(-1, 1)."
        )
    return list(zip(array_names(matrix.shape[1]), matrix.T, strict=True))


def array_names(width: int) -> list[str]:
    """As scikit-learn names the columns of an array."""
    return [f"x{place}" for place in range(width)]


def index_values(frame: Any) -> list[tuple[str, Any]]:
    """The levels of a pandas index, unless they only count the rows or repeat a column."""
    import pandas as pd

    index = frame.index
    if index.names == [None] and index.equals(pd.RangeIndex(len(index))):
        return []
    taken = set(map(str, frame.columns))
    levels = []
    for place, name in enumerate(index.names):
        if name is None:
            name = INDEX_NAME if index.nlevels == 1 else f"{INDEX_NAME}_{place}"
        if str(name) not in taken:
            levels.append((str(name), index.get_level_values(place)))
    return levels


def arrow_array(values: Any) -> Any:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, np.ndarray) and values.ndim == 2:
        return pa.FixedSizeListArray.from_arrays(values.astype(float).ravel(), values.shape[1])
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder())
    if hasattr(getattr(values, "dtype", None), "fill_value"):  # a sparse column of pandas
        values = np.asarray(values)
    return pa.array(values, from_pandas=True)


def in_arrows_units(values: Any) -> Any:
    """Arrow refuses NumPy's lengths of time in days, hours or minutes, and in mixed units."""
    if isinstance(values, np.ndarray) and values.dtype.kind == "m":
        unit, _ = np.datetime_data(values.dtype)
        return values if unit in _ARROWS_UNITS else values.astype("timedelta64[us]")
    is_objects = isinstance(values, np.ndarray) and values.dtype == object
    if is_objects or isinstance(values, list | tuple):
        first = next((value for value in values if value is not None), None)
        if isinstance(first, np.timedelta64):
            return np.array(values, "timedelta64[us]")
    return values


def is_missing(value: Any) -> bool:
    return value is None or (not isinstance(value, str) and str(value) in _MISSING)


def _holds_only_text(values: Any) -> bool:
    if not hasattr(values, "iloc") or values.dtype != object:
        return False
    from pandas.api.types import infer_dtype

    return bool(infer_dtype(values) == "string")


def _is_pandas_own(arrow_type: pa.DataType) -> bool:
    """A period, or a bin of `cut`. Arrow holds those as numbers that no reader would know."""
    if pa.types.is_dictionary(arrow_type):
        arrow_type = arrow_type.value_type
    return str(getattr(arrow_type, "extension_name", "")).startswith("pandas.")
