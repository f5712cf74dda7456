"""Batches from a driver's rows of Python objects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from scalclust.errors import DataError
from scalclust.table import Batch, Field, Form
from scalclust_ext import decode


def batch_from_rows(rows: Sequence[Sequence[Any]], fields: Sequence[Field]) -> Batch:
    positions = np.array([i for i, f in enumerate(fields) if f.form is Form.NUMBER], np.intp)
    numbers = np.empty((len(rows), len(positions)))
    counts = np.zeros(len(positions), np.longlong)
    decode.unpack_rows(rows, positions, numbers, counts)
    unreadable = {
        fields[i].column.name: int(n) for i, n in zip(positions, counts, strict=True) if n
    }
    arrays = [
        _array([row[i] for row in rows], field)
        for i, field in enumerate(fields)
        if field.form is not Form.NUMBER
    ]
    return Batch(numbers, arrays, unreadable)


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
