"""Batches from a driver's rows of Python objects."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from scalclust.errors import DataError
from scalclust.table import Batch, Field, Form, batch_rows
from scalclust_ext import decode

# Each value is a Python object until it is unpacked. This many stay in cache, and are recycled.
_FETCHED_VALUES = 4096


def batches_from_cursor(cursor: Any, fields: Sequence[Field]) -> Iterator[Batch]:
    positions = np.array([i for i, f in enumerate(fields) if f.form is Form.NUMBER], np.intp)
    size, piece = max(batch_rows(fields) // 4, 1), max(_FETCHED_VALUES // len(fields), 1)
    filled = size
    while filled == size:
        numbers, counts = np.empty((size, len(positions))), np.zeros(len(positions), np.longlong)
        cells: dict[int, list[Any]] = {
            i: [] for i, f in enumerate(fields) if f.form is not Form.NUMBER
        }
        filled = 0
        while filled < size and (rows := cursor.fetchmany(min(piece, size - filled))):
            decode.unpack_rows(rows, positions, numbers[filled : filled + len(rows)], counts)
            for index, column in cells.items():
                column.extend([row[index] for row in rows])
            filled += len(rows)
        if filled:
            found = zip(positions, counts.tolist(), strict=True)
            unreadable = {fields[i].column.name: count for i, count in found if count}
            arrays = [_array(column, fields[index]) for index, column in cells.items()]
            yield Batch(numbers[:filled], arrays, unreadable)


def _array(cells: list[Any], field: Field) -> pa.Array:
    try:
        if field.form is Form.TEXT:
            return pa.array(cells, pa.string())
        if field.form is Form.INTEGER:
            return pa.array(cells).cast(pa.int64())
        try:
            return pa.array(cells)
        except OverflowError:
            return pa.array(cells, pa.uint64())
    except (pa.ArrowException, OverflowError) as error:
        raise DataError(
            f"Column {field.column.name!r} mixes values of different types ({error}). "
            "Cast it to one type in a view or --query."
        ) from error
