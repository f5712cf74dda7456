"""How far a scan has come."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from scalclust.arrow import dictionary, values
from scalclust.errors import SourceError
from scalclust.scan.plan import Plan
from scalclust.table import Batch
from scalclust_ext import decode

_WRAP = 1 << 64


@dataclass
class Position:
    """Whole ranges done, and the rows taken from the next one, with their checksum.

    A scan in key order restarts at `key`, and counts only the rows that have that key.
    """

    ranges_done: int = 0
    rows: int = 0
    checksum: int = 0
    key: int | None = None

    def advance(self, batch: Batch, plan: Plan) -> None:
        if plan.reads_key:
            keys = values(batch.key, np.int64)
            highest = int(keys.max())
            plan.up_to = highest if plan.up_to is None else max(plan.up_to, highest)
            if plan.in_key_order and highest != self.key:
                self.key, self.rows, self.checksum = highest, 0, 0
                batch = batch.cut(int(np.searchsorted(keys, highest)))
        self.rows += len(batch)
        self.checksum = (self.checksum + checksum(batch)) % _WRAP

    def finish_range(self) -> None:
        self.ranges_done, self.rows, self.checksum, self.key = self.ranges_done + 1, 0, 0, None

    def skip(self, batches: Iterator[Batch], name: str) -> Iterator[Batch]:
        """The batches after the rows already taken, once those prove to be the same rows."""
        left, seen, rest = self.rows, 0, None
        while left and (batch := next(batches, None)) is not None:
            seen += checksum(batch.cut(0, left))
            rest = batch.cut(left) if len(batch) > left else None
            left -= min(left, len(batch))
        if left or seen % _WRAP != self.checksum:
            raise SourceError(
                f"{name} no longer gives the rows that were read before, in the same order, so it "
                "cannot be resumed. Start again with `run --overwrite`; a view or query with --key "
                "is resumed by key."
            )
        if rest:
            yield rest
        yield from batches


def checksum(batch: Batch) -> int:
    """Model files hold these sums, so the order of the parts must stay as it is."""
    parts = [np.ascontiguousarray(batch.numbers).view(np.uint64)]
    if batch.weights is not None:
        parts.append(batch.weights.view(np.uint64))
    parts += [_bits(array) for array in batch.arrays]
    if batch.key is not None:
        parts.append(_bits(batch.key))
    return decode.checksum(parts[0] if len(parts) == 1 else np.column_stack(parts))


def _bits(array: pa.Array) -> np.ndarray:
    if array.type == pa.int64():
        return values(array, np.uint64)
    texts, codes = dictionary(array)
    return np.array([zlib.crc32(ascii(text).encode()) for text in texts], np.uint64)[codes]
