"""The bytes of a model file: a JSON header and arrays of doubles, under one checksum.

docs/model-file.md gives the format. Nothing here knows what the document means.
"""

import hashlib
import json
import math
import os
import struct
from typing import IO, Any

import numpy as np

from scalclust.errors import ModelFileError

FORMAT_VERSION = 2
_MAGIC = b"SCALCLUST\r\n\x1a"
_PREAMBLE = struct.Struct("<12sIQ")  # magic, version, header bytes
_DIGEST_BYTES = 32
_VALUE_BYTES = 8
_MOST_HEADER_BYTES = 1 << 27


def write(file: IO[bytes], document: dict[str, Any]) -> None:
    """Each array in the document becomes {"$array": [first value, shape]}."""
    arrays: list[np.ndarray] = []

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"a {type(value).__name__} cannot go in a model file")
        first = sum(array.size for array in arrays)
        arrays.append(np.ascontiguousarray(value, "<f8").reshape(-1))
        return {"$array": [first, value.shape]}

    header = json.dumps(document, default=set_aside, allow_nan=False).encode()
    header += b" " * (-len(header) % _VALUE_BYTES)  # so that the doubles are aligned
    preamble = _PREAMBLE.pack(_MAGIC, FORMAT_VERSION, len(header))
    parts: list[Any] = [preamble, header, *(array.data for array in arrays)]
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
        file.write(part)
    file.write(digest.digest())


def read(file: IO[bytes], name: str) -> dict[str, Any]:
    """Arrays are views of the file's own bytes, so no header can make it allocate more."""
    header, body = _verified_parts(file, name)
    values = np.frombuffer(body, "<f8")
    taken = 0

    def restore(mapping: dict[str, Any]) -> Any:
        nonlocal taken
        if not isinstance(mapping.get("$array"), list):
            return mapping
        first, shape = mapping["$array"]
        follows_the_last = first == taken
        taken += math.prod(shape)
        # An empty array may be wider than the file is long, but then it has no rows.
        is_within_file = taken <= len(values) and 0 <= shape[0] <= len(values)
        if not (follows_the_last and is_within_file):
            raise ValueError("an array is not where the header says")
        return values[first:taken].reshape(shape).astype(float, copy=False)

    try:
        document: dict[str, Any] = json.loads(header, object_hook=restore)
    except (ValueError, TypeError, IndexError, OverflowError, RecursionError) as error:
        raise damaged(name, str(error)) from error
    return document


def is_current(content: bytes) -> bool:
    """Whether these bytes, which have been read without error, have today's format."""
    return bool(_PREAMBLE.unpack_from(content)[1] == FORMAT_VERSION)


def _verified_parts(file: IO[bytes], name: str) -> tuple[bytes, bytes]:
    """The header and the arrays' bytes, once the format, the lengths and the checksum are right."""
    preamble = file.read(_PREAMBLE.size)
    if not preamble or not _MAGIC.startswith(preamble[: len(_MAGIC)]):
        raise ModelFileError(f"{name} is not a scalclust model. Give the path that `run` printed.")
    if len(preamble) < _PREAMBLE.size:
        raise damaged(name, "it is cut short")
    _, version, header_bytes = _PREAMBLE.unpack(preamble)
    if version > FORMAT_VERSION:
        raise ModelFileError(
            f"{name} has format {version}, and this scalclust reads up to {FORMAT_VERSION}. "
            "Upgrade scalclust."
        )
    body_bytes = _bytes_left(file) - header_bytes - _DIGEST_BYTES
    if header_bytes > _MOST_HEADER_BYTES or body_bytes < 0 or body_bytes % _VALUE_BYTES:
        raise damaged(name, "it is cut short, or its length is wrong")
    header = file.read(header_bytes)
    body = file.read(body_bytes)
    digest = hashlib.sha256(preamble + header)
    digest.update(body)
    if digest.digest() != file.read():
        raise damaged(name, "its checksum is wrong")
    return header, body


def _bytes_left(file: IO[bytes]) -> int:
    here = file.tell()
    end = file.seek(0, os.SEEK_END)
    file.seek(here)
    return end - here


def damaged(name: str, why: str) -> ModelFileError:
    return ModelFileError(f"{name} is damaged ({why}). Restore it from a copy, or fit again.")
