"""Batches from a driver's rows of Python objects."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from scalclust.errors import DataError
from scalclust.table import Batch, Field, Form, batch_rows
from scalclust_ext import decode

Rows = Sequence[Sequence[Any]]
# Each value is a Python object until it is unpacked. This many stay in cache, and are recycled.
_FETCHED_VALUES = 4096


def batches_from_cursor(cursor: Any, fields: Sequence[Field]) -> Iterator[Batch]:
    piece = max(_FETCHED_VALUES // len(fields), 1)
    count = max(batch_rows(fields) // 4 // piece, 1)
    pieces = iter(lambda: cursor.fetchmany(piece) or None, None)
    while batch := _batch(islice(pieces, count), count * piece, fields):
        yield batch


def batch_from_rows(rows: Rows, fields: Sequence[Field]) -> Batch:
    return _batch([rows], len(rows), fields)


def _batch(pieces: Iterable[Rows], most: int, fields: Sequence[Field]) -> Batch:
    is_number = [field.form is Form.NUMBER for field in fields]
    positions, filled = np.flatnonzero(is_number), 0
    numbers, counts = np.empty((most, len(positions))), np.zeros(len(positions), np.longlong)
    cells: dict[int, list[Any]] = {i: [] for i in range(len(fields)) if not is_number[i]}
    for rows in pieces:
        decode.unpack_rows(rows, positions, numbers[filled : filled + len(rows)], counts)
        for index, column in cells.items():
            column.extend([row[index] for row in rows])
        filled += len(rows)
    found = zip(positions.tolist(), counts.tolist(), strict=True)
    unreadable = {fields[i].column.name: count for i, count in found if count}
    arrays = [_array(column, fields[index]) for index, column in cells.items()]
    return Batch.of(fields, numbers[:filled], arrays, unreadable)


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
