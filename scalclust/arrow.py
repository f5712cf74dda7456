"""Arrow data as columns and batches.

An Arrow array is a bitmap that says which slots are not NULL, and then its values. A slice shares
both with its parent, and has an `offset` into them.

These buffers are read directly: `to_numpy` and `pyarrow.array` import pandas where it is
installed, which takes longer than clustering a million rows.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from scalclust.errors import DataError
from scalclust.intervals import SECONDS_PER_DAY, in_days
from scalclust.table import Batch, Column, Field, Form, Kind, number_width
from scalclust_ext import decode

_TICKS_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_INTERVAL_PARTS = np.dtype([("months", np.int32), ("days", np.int32), ("nanoseconds", np.int64)])
_PARQUET_INTERVAL_PARTS = np.dtype([("months", "<i4"), ("days", "<i4"), ("milliseconds", "<u4")])
_TYPE_OF_FORM = {Form.TEXT: pa.string(), Form.INTEGER: pa.int64()}


def column_from_arrow(name: str, arrow_type: pa.DataType) -> Column:
    kind = _kind(arrow_type)
    width = 1
    if kind is Kind.VECTOR:
        # Only a fixed-size list says how long it is.
        width = arrow_type.list_size if isinstance(arrow_type, pa.FixedSizeListType) else 0
    return Column(name, kind, str(arrow_type), width)


def batch_from_arrow(arrays: Sequence[pa.Array], fields: Sequence[Field]) -> Batch:
    """`arrays[i]` holds the values of `fields[i]`, in any Arrow type of its kind."""
    numeric: list[np.ndarray] = []
    others = []
    for array, field in zip(arrays, fields, strict=True):
        if field.form is not Form.NUMBER:
            others.append(_cast(array, field.form))
        elif field.column.kind is Kind.VECTOR:
            numeric.append(_vectors(array, field.column))
        else:
            numeric.append(_doubles(array))
    numbers = np.empty((len(arrays[0]), number_width(fields)))
    _put_side_by_side(numeric, numbers)
    return Batch.of(fields, numbers, others)


def _put_side_by_side(parts: list[np.ndarray], out: np.ndarray) -> None:
    """Each part is one column of `out` or, for a vector, a matrix of several."""
    if any(part.ndim == 2 for part in parts):
        matrices = [part if part.ndim == 2 else part[:, None] for part in parts]
        np.concatenate(matrices, axis=1, out=out)
    elif parts:
        decode.interleave(parts, out)


def values(array: pa.Array, dtype: type | np.dtype) -> np.ndarray:
    """The value buffer of a fixed-width array. NULL slots hold anything."""
    if not len(array):
        return np.empty(0, dtype)
    end = array.offset + len(array)
    return np.frombuffer(array.buffers()[1], dtype, end)[array.offset :]


def present(array: pa.Array) -> np.ndarray:
    """For each slot, whether it is not NULL."""
    if not array.null_count:
        return np.ones(len(array), bool)
    packed = np.frombuffer(array.buffers()[0], np.uint8)
    bits = np.unpackbits(packed, bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)


def array_from_numpy(data: np.ndarray, valid: np.ndarray | None = None) -> pa.Array:
    """An Arrow array of numbers or booleans, NULL where `valid` is false."""
    stored = np.packbits(data, bitorder="little") if data.dtype == bool else data
    buffers = [bitmap(valid), pa.py_buffer(np.ascontiguousarray(stored))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(data.dtype), len(data), buffers)


def intervals_from_parquet(stored: pa.Array) -> pa.Array:
    """Arrow leaves Parquet's INTERVAL as twelve bytes: months, days and milliseconds."""
    stored_parts = values(stored, _PARQUET_INTERVAL_PARTS)
    parts = np.empty(len(stored), _INTERVAL_PARTS)
    parts["months"] = stored_parts["months"]
    parts["days"] = stored_parts["days"]
    parts["nanoseconds"] = stored_parts["milliseconds"].astype(np.int64) * 1_000_000
    buffers = [bitmap(present(stored)), pa.py_buffer(parts.view(np.uint8))]
    return pa.Array.from_buffers(pa.month_day_nano_interval(), len(stored), buffers)


def bitmap(valid: np.ndarray | None) -> pa.Buffer | None:
    """`valid` as Arrow's bitmap, which an array without NULLs does not need."""
    if valid is None or valid.all():
        return None
    return pa.py_buffer(np.packbits(valid, bitorder="little"))


def _kind(arrow_type: pa.DataType) -> Kind:
    types = pa.types
    if types.is_dictionary(arrow_type):
        return _kind(arrow_type.value_type)
    if types.is_integer(arrow_type):
        return Kind.INTEGER
    if types.is_floating(arrow_type) or types.is_decimal(arrow_type) or types.is_null(arrow_type):
        return Kind.FLOAT
    if types.is_boolean(arrow_type):
        return Kind.BOOLEAN
    if types.is_date(arrow_type):
        return Kind.DATE
    if types.is_timestamp(arrow_type):
        return Kind.TIMESTAMP
    if types.is_duration(arrow_type) or types.is_interval(arrow_type):
        return Kind.INTERVAL
    if arrow_type in (pa.string(), pa.large_string(), pa.string_view()):
        return Kind.TEXT
    is_list = isinstance(arrow_type, pa.ListType | pa.LargeListType | pa.FixedSizeListType)
    if is_list and _kind(arrow_type.value_type) in (Kind.INTEGER, Kind.FLOAT):
        return Kind.VECTOR
    return Kind.OTHER


def _cast(array: pa.Array, form: Form) -> pa.Array:
    if form is Form.TEXT and is_uuid(array.type):
        return uuids_as_text(array)
    wanted = _TYPE_OF_FORM.get(form, array.type)
    return array if array.type == wanted else array.cast(wanted)


def is_uuid(arrow_type: pa.DataType) -> bool:
    return getattr(arrow_type, "extension_name", None) == "arrow.uuid"


def uuids_as_text(array: pa.Array) -> pa.Array:
    """Arrow's own cast would take their bytes for characters."""
    return pa.array([each and str(each) for each in array.to_pylist()], pa.string())


def _doubles(array: pa.Array) -> np.ndarray:
    """The values in `Form.NUMBER`: NaN for NULL, dates as seconds, and intervals as days."""
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_date32(array.type):
        data = values(array, np.int32) * float(SECONDS_PER_DAY)
    elif pa.types.is_date64(array.type):
        data = values(array, np.int64) / _TICKS_PER_SECOND["ms"]
    elif pa.types.is_timestamp(array.type):
        data = values(array, np.int64) / _TICKS_PER_SECOND[array.type.unit]
    elif pa.types.is_duration(array.type):
        data = values(array, np.int64) / _TICKS_PER_SECOND[array.type.unit] / SECONDS_PER_DAY
    elif pa.types.is_interval(array.type):
        parts = values(array, _INTERVAL_PARTS)
        seconds = parts["nanoseconds"] / _TICKS_PER_SECOND["ns"]
        data = in_days(parts["months"], parts["days"], seconds)
    else:
        if pa.types.is_decimal(array.type):
            # Through text, because Arrow's direct cast is not always the nearest double.
            array = array.cast(pa.string())
        if array.type != pa.float64():
            array = array.cast(pa.float64(), safe=False)  # a long integer may be rounded
        data = values(array, np.float64)
    return np.where(present(array), data, np.nan) if array.null_count else data


def _vectors(array: pa.Array, column: Column) -> np.ndarray:
    """A matrix with a row for each list. A NULL list is a row of NaN."""
    if array.null_count == len(array):
        return np.full((len(array), column.width), np.nan)
    valid = present(array)
    lengths = _list_lengths(array, valid)
    wrong = lengths[lengths != column.width]
    if wrong.size:
        raise uneven_vectors(column, int(wrong[0]))
    elements = array.flatten()  # those of the lists that are not NULL
    # Embeddings are mostly float32. They are widened as they go into the batch, which saves a copy.
    is_plain_float = elements.type == pa.float32() and not elements.null_count
    data = values(elements, np.float32) if is_plain_float else _doubles(elements)
    rows = data.reshape(-1, column.width)
    if not array.null_count:
        return rows
    padded = np.full((len(array), column.width), np.nan)
    padded[valid] = rows
    return padded


def _list_lengths(array: pa.Array, valid: np.ndarray) -> np.ndarray:
    """The lengths of the lists that are not NULL, or the one length that their type fixes."""
    if isinstance(array.type, pa.FixedSizeListType):
        return np.array([array.type.list_size])
    offset_type = np.int64 if isinstance(array.type, pa.LargeListType) else np.int32
    offsets = values(array.offsets, offset_type)
    return np.diff(offsets)[valid]


def uneven_vectors(column: Column, found: int) -> DataError:
    """The error for a vector of length `found` in a column of another width."""
    return DataError(
        f"Column {column.name!r} holds arrays of {column.width} and of {found} numbers. "
        "Keep to one length with --where."
    )


def dictionary(array: pa.Array) -> tuple[list[str | None], np.ndarray]:
    """The distinct values in order of appearance, NULL among them, and each row's index."""
    encoded = array.dictionary_encode(null_encoding="encode")
    return encoded.dictionary.to_pylist(), values(encoded.indices, np.int32)


def keep_rows(batch: Batch, kept: np.ndarray) -> Batch:
    """The rows for which the mask `kept` is true."""
    indexes = array_from_numpy(np.flatnonzero(kept))
    return batch.subset(kept, lambda array: array.take(indexes))
