"""How far a scan has come, so that it can go on from there with no row missed or counted twice.

A database cannot be asked to start in the middle of a range. So the range is read again, and the
rows that were already taken are skipped. That is safe only if the same rows come first again,
which a checksum of them shows.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from scalclust.arrow import dictionary, values
from scalclust.errors import SourceError
from scalclust.kernels.machine import isa
from scalclust.scan.plan import Plan
from scalclust.table import Batch
from scalclust_ext import decode

WRAP = 1 << 64  # checksums are added up as unsigned 64-bit integers


@dataclass
class Position:
    """Whole ranges done, and the rows taken from the next one, with their checksum.

    A scan in key order restarts at `key`, and counts only the rows that have that key.
    """

    ranges_done: int = 0
    rows: int = 0
    checksum: int = 0
    key: int | None = None

    def advance(self, batch: Batch, plan: Plan) -> int:
        """Count a batch as taken, and return what that adds to the checksum.

        If the plan reads the key, raise its `up_to` as well.
        """
        if plan.reads_key:
            keys = integers(batch.key)
            highest = int(keys.max())
            plan.up_to = highest if plan.up_to is None else max(plan.up_to, highest)
            if plan.in_key_order and highest != self.key:
                self._restart_at(highest)
                first_with_key = int(np.argmax(keys == highest))
                batch = batch.cut(first_with_key)
        self.rows += len(batch)
        added = checksum(batch)
        self.checksum = (self.checksum + added) % WRAP
        return added

    def finish_range(self) -> None:
        self.ranges_done += 1
        self._restart_at(None)

    def _restart_at(self, key: int | None) -> None:
        self.key = key
        self.rows = 0
        self.checksum = 0

    def skip(self, batches: Iterator[Batch], name: str) -> Iterator[Batch]:
        """The batches after the rows already taken, once those prove to be the same rows."""
        to_skip = self.rows
        skipped_sum = 0
        rest = None  # of the batch in which the taken rows end
        while to_skip:
            batch = next(batches, None)
            if batch is None:
                break
            skipped_sum += checksum(batch.cut(0, to_skip))
            if len(batch) > to_skip:
                rest = batch.cut(to_skip)
            to_skip -= min(to_skip, len(batch))
        if to_skip or skipped_sum % WRAP != self.checksum:
            raise SourceError(
                f"{name} no longer gives the rows that were read before, in the same order, so it "
                "cannot be resumed. Start again with `run --overwrite`; a view or query with --key "
                "is resumed by key."
            )
        if rest:
            yield rest
        yield from batches


def checksum(batch: Batch) -> int:
    """The sum of a hash of each row, so it does not depend on how the rows fall into batches.

    Model files hold these sums, so the order of the parts must stay as it is.
    """
    parts = [np.ascontiguousarray(batch.numbers).view(np.uint64)]
    if batch.weights is not None:
        parts.append(batch.weights.view(np.uint64))
    parts += [_bits(array) for array in batch.arrays]
    if batch.key is not None:
        parts.append(_low_bits(integers(batch.key)))
    joined = parts[0] if len(parts) == 1 else np.column_stack(parts)
    rows = np.ascontiguousarray(joined)  # with no numbers it may be by columns
    return decode.checksum(isa(), rows)


def integers(keys: pa.Array) -> np.ndarray:
    """Keys that may pass 64 bits come as their digits. If some do, all become Python integers."""
    if keys.type == pa.int64():
        return values(keys, np.int64)
    try:
        return values(keys.cast(pa.int64()), np.int64)
    except pa.ArrowInvalid:
        return np.array([int(digits) for digits in keys.to_pylist()], object)


def _low_bits(integers: np.ndarray) -> np.ndarray:
    if integers.dtype == object:
        integers = integers % WRAP
    return integers.astype(np.uint64)


def _bits(array: pa.Array) -> np.ndarray:
    """64 bits for each value: an integer's own, or a hash of a text."""
    if array.type == pa.int64():
        return values(array, np.uint64)
    texts, codes = dictionary(array)
    hashes = np.array([zlib.crc32(ascii(text).encode()) for text in texts], np.uint64)
    return hashes[codes]
