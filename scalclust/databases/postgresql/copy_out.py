"""Stream a SELECT out of PostgreSQL as binary COPY."""

import ctypes
import sys
from collections.abc import Generator, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import psycopg
import pyarrow as pa

from scalclust.arrow import array_from_numpy, bitmap, uneven_vectors
from scalclust.errors import SourceError
from scalclust.table import Batch, Field, Form, Kind, batch_rows, number_width
from scalclust_ext import pgcopy

# Decoded this much at a time: any longer away from the socket and the server would stall.
_READ_BYTES = 1 << 18


def copy_out(
    connection: psycopg.Connection[Any], select: str, fields: Sequence[Field]
) -> Generator[Batch, None, None]:
    """NUMBER fields must be selected as float8 and INTEGER ones as int8.

    A NATIVE field comes as a binary array of the bytes that PostgreSQL sent.
    """
    pgconn, encoding = connection.pgconn, connection.info.encoding
    started = pgconn.exec_(f"COPY ({select}) TO STDOUT (FORMAT binary)".encode(encoding))
    if started.status != psycopg.pq.ExecStatus.COPY_OUT:
        raise psycopg.errors.error_from_result(started, encoding)
    assembler = BatchAssembler(fields)
    data, used = np.empty(_READ_BYTES, np.uint8), 0
    overflow: bytes | None = b""
    try:
        while overflow is not None:
            if used + len(overflow) > len(data):
                data = np.resize(data, used + len(overflow))
            data[used : used + len(overflow)] = np.frombuffer(overflow, np.uint8)
            used, overflow = _pull(pgconn, data, used + len(overflow))
            taken = yield from assembler.feed(data[:used])
            data[: used - taken] = data[taken:used]
            used -= taken
    except BaseException:
        _abandon(connection, unread=overflow is not None)
        raise
    _finish(connection)
    if not assembler.decoder.finished:
        raise psycopg.OperationalError("the rows ended early")
    if assembler.rows:
        yield assembler.take()


class BatchAssembler:
    """Collects decoded rows until they make a batch."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self.fields = fields
        self.others = [field for field in fields if field.form is not Form.NUMBER]
        self.decoder = pgcopy.Decoder(np.array([_code(field) for field in fields], np.int32))
        self.spans = np.empty((batch_rows(fields), len(self.others), 2), np.int64)
        self._start()

    def _start(self) -> None:
        self.numbers = np.empty((len(self.spans), number_width(self.fields)))
        self.pieces: list[list[np.ndarray]] = [[] for _ in self.others]
        self.rows = 0

    def feed(self, data: np.ndarray) -> Generator[Batch, None, int]:
        """Yield the batches that `data` completes, and return how many bytes were used."""
        taken = 0
        while True:
            rest, spans = data[taken:], self.spans[self.rows :]
            try:
                rows, used = self.decoder.decode(rest, self.numbers[self.rows :], spans)
            except pgcopy.UnevenArray as error:
                raise uneven_vectors(self.fields[error.args[0]].column, error.args[1]) from None
            except ValueError as error:
                raise SourceError(f"PostgreSQL's answer cannot be decoded: {error}.") from None
            for index, pieces in enumerate(self.pieces):
                pieces.append(np.empty(spans[:rows, index, 1].clip(0).sum(), np.uint8))
                pgcopy.gather(rest, spans[:rows, index], pieces[-1])
            self.rows += rows
            taken += used
            if self.rows < len(self.numbers):
                return taken
            yield self.take()

    def take(self) -> Batch:
        arrays = [
            _array(np.concatenate(pieces), self.spans[: self.rows, index, 1], field.form)
            for index, (field, pieces) in enumerate(zip(self.others, self.pieces, strict=True))
        ]
        batch = Batch.of(self.fields, self.numbers[: self.rows], arrays)
        self._start()
        return batch


def _code(field: Field) -> int:
    if field.form is not Form.NUMBER:
        return pgcopy.BYTES
    return field.column.width if field.column.kind is Kind.VECTOR else pgcopy.DOUBLE


def _array(data: np.ndarray, lengths: np.ndarray, form: Form) -> pa.Array:
    valid = lengths >= 0
    if form is Form.INTEGER:
        if (lengths[valid] != 8).any():
            raise SourceError("PostgreSQL's answer cannot be decoded: an integer is not 8 bytes.")
        integers = np.zeros(len(lengths), np.int64)
        integers[valid] = data.view(">i8")
        return array_from_numpy(integers, valid)
    offsets = np.concatenate([[0], lengths.clip(0).cumsum()]).astype(np.int32)
    buffers = [bitmap(valid), pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(
        pa.string() if form is Form.TEXT else pa.binary(), len(lengths), buffers
    )


@cache
def _libpq_functions() -> tuple[int, int] | None:
    """PQgetCopyData and PQfreemem of the very libpq that psycopg is linked with."""
    try:
        library = ctypes.CDLL(sys.modules[psycopg.pq.PGconn.__module__].__file__)
        get, free = (
            ctypes.cast(function, ctypes.c_void_p).value or 0
            for function in (library.PQgetCopyData, library.PQfreemem)
        )
    except (OSError, AttributeError, KeyError):
        return None
    return get, free


def _pull(pgconn: Any, data: np.ndarray, used: int) -> tuple[int, bytes | None]:
    if functions := _libpq_functions():
        return pgcopy.pull(pgconn.pgconn_ptr, *functions, data, used)
    # psycopg's pure Python build: the same loop, with an object for each row.
    room = data.data
    while True:
        size, message = pgconn.get_copy_data(0)
        if size <= 0 or size > len(data) - used:
            return used, bytes(message) if size > 0 else None
        room[used : used + size] = message
        used += size


def _finish(connection: psycopg.Connection[Any]) -> None:
    failure = None
    while (result := connection.pgconn.get_result()) is not None:
        if result.status == psycopg.pq.ExecStatus.COPY_OUT:
            raise psycopg.OperationalError("the connection failed during COPY")
        if result.status != psycopg.pq.ExecStatus.COMMAND_OK:
            failure = failure or psycopg.errors.error_from_result(result, connection.info.encoding)
    if failure:
        raise failure


def _abandon(connection: psycopg.Connection[Any], unread: bool) -> None:
    """Leaving a COPY unread would wedge the connection."""
    with suppress(psycopg.Error):
        if unread:
            connection.cancel_safe(timeout=2)
            scrap = np.empty(_READ_BYTES, np.uint8)
            while _pull(connection.pgconn, scrap, 0)[1] is not None:
                pass
        _finish(connection)
