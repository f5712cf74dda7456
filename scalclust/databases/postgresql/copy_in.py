"""Stream labels into PostgreSQL as binary COPY.

In that format a row is the count of its fields, and then each field as its length and its bytes.
The size of every row is worked out first, so that a whole column can be put in place at a time.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from scalclust.arrow import present
from scalclust.databases.label_shape import LabelledBatch
from scalclust.databases.postgresql import libpq
from scalclust_ext import pgrows

_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)  # the signature, no flags and no extension
_TRAILER = b"\xff\xff"
_COUNT_BYTES = 2  # before each row
_LENGTH_BYTES = 4  # before each field
_NULL_LENGTH = np.int32(-1)


class _PackedField(NamedTuple):
    """One field of every row."""

    data: np.ndarray  # bytes
    starts: np.ndarray  # [row]: where in `data` its value begins
    lengths: np.ndarray  # [row]


def copy_in(connection: libpq.Connection, sql: str, batches: Iterable[LabelledBatch]) -> None:
    with connection.cursor() as cursor, cursor.copy(sql.encode(connection.info.encoding)) as copy:
        copy.write(_HEADER)
        for batch in batches:
            copy.write(encode(batch).data)
            libpq.flush(connection)
        copy.write(_TRAILER)


def encode(batch: LabelledBatch) -> np.ndarray:
    """The rows as bytes. The carried values must be binary arrays of what PostgreSQL sent."""
    fields = [_pack_binary(array) for array in batch.carried]
    fields += [_pack_numbers(values, valid) for values, valid in batch.labels()]
    row_sizes = np.full(len(batch.ids), _COUNT_BYTES + _LENGTH_BYTES * len(fields), np.int64)
    for field in fields:
        row_sizes += np.maximum(field.lengths, 0)
    out = np.empty(row_sizes.sum(), np.uint8)
    places = row_sizes.cumsum() - row_sizes  # [row]: where its next byte goes
    out[places], out[places + 1] = len(fields).to_bytes(_COUNT_BYTES, "big")
    places += _COUNT_BYTES
    for field in fields:
        pgrows.put_field(field.data, field.starts, field.lengths, places, out)  # advances `places`
    return out


def _pack_binary(array: pa.Array) -> _PackedField:
    _, offsets, data = array.buffers()
    # A slice of an array shares the buffers of the whole.
    edges = np.frombuffer(offsets, np.int32)[array.offset : array.offset + len(array) + 1]
    lengths = np.where(present(array), np.diff(edges), _NULL_LENGTH)
    return _PackedField(np.frombuffer(data or b"", np.uint8), edges[:-1], lengths)


def _pack_numbers(values: np.ndarray, valid: np.ndarray) -> _PackedField:
    big_endian = values.astype(values.dtype.newbyteorder(">"))
    data = big_endian.view(np.uint8)
    starts = np.arange(0, len(data), values.itemsize, dtype=np.int32)
    lengths = np.where(valid, np.int32(values.itemsize), _NULL_LENGTH)
    return _PackedField(data, starts, lengths)
