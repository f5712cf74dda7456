"""Stream labels into PostgreSQL as binary COPY."""

import selectors
from collections.abc import Iterable
from typing import Any

import numpy as np
import psycopg
import pyarrow as pa

from scalclust.arrow import present
from scalclust.databases.label_shape import LabelledBatch
from scalclust_ext import pgrows

_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_TRAILER = b"\xff\xff"
# A field of every row: its bytes, where each row's start, and how many they are or -1 for NULL.
Packed = tuple[np.ndarray, np.ndarray, np.ndarray]


def copy_in(
    connection: psycopg.Connection[Any], sql: str, batches: Iterable[LabelledBatch]
) -> None:
    with connection.cursor() as cursor, cursor.copy(sql.encode(connection.info.encoding)) as copy:
        copy.write(_HEADER)
        for batch in batches:
            copy.write(encode(batch).data)
            _flush(connection.pgconn)
        copy.write(_TRAILER)


def _flush(pgconn: Any) -> None:
    """libpq would otherwise queue, without limit, whatever a slow server has not taken yet."""
    with selectors.DefaultSelector() as selector:
        selector.register(pgconn.socket, selectors.EVENT_READ | selectors.EVENT_WRITE)
        while pgconn.flush():
            selector.select()
            pgconn.consume_input()


def encode(batch: LabelledBatch) -> np.ndarray:
    """The carried values must be binary arrays of what PostgreSQL sent."""
    fields = [*map(_binary, batch.carried), *(_numbers(*pair) for pair in batch.labels())]
    sizes = np.full(len(batch.ids), 2 + 4 * len(fields), np.int64)
    for _, _, lengths in fields:
        sizes += np.maximum(lengths, 0)
    out, places = np.empty(sizes.sum(), np.uint8), sizes.cumsum() - sizes
    out[places], out[places + 1] = divmod(len(fields), 256)
    places += 2
    for field in fields:
        pgrows.put_field(*field, places, out)
    return out


def _binary(array: pa.Array) -> Packed:
    _, offsets, data = array.buffers()
    bounds = np.frombuffer(offsets, np.int32)[array.offset : array.offset + len(array) + 1]
    lengths = np.where(present(array), np.diff(bounds), np.int32(-1))
    return np.frombuffer(data or b"", np.uint8), bounds[:-1], lengths


def _numbers(values: np.ndarray, valid: np.ndarray) -> Packed:
    data, size = values.astype(values.dtype.newbyteorder(">")).view(np.uint8), values.itemsize
    starts = np.arange(0, len(data), size, dtype=np.int32)
    return data, starts, np.where(valid, np.int32(size), np.int32(-1))
