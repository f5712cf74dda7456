"""Hashes of single rows. Model files hold them, so how they are made must not change."""

from hashlib import blake2b

import numpy as np
import pyarrow as pa

from scalclust.arrow import dictionary
from scalclust.features.layout import DATED
from scalclust.table import Batch

_HASH_BYTES = 6  # so that a double, and so any reader of JSON, holds one exactly
# A sum in a view may differ in its last digits from one query to the next.
_DROPPED_BITS = np.uint64(16)
_HALF_DROPPED = np.uint64(1 << 15)
# Odd constants that scramble bits when multiplied by, from the SplitMix64 generator.
_FIRST_MIXER = np.uint64(0x9E3779B97F4A7C15)
_SECOND_MIXER = np.uint64(0xBF58476D1CE4E5B9)


def value_hashes(batch: Batch) -> np.ndarray:
    """For each row, a hash of the values that the model reads."""
    numbers = batch.numbers
    if batch.weights is not None:
        numbers = np.column_stack([numbers, batch.weights])
    # NaN and 0 each have several forms.
    plain = np.where(np.isnan(numbers), np.nan, numbers + 0.0)
    parts = [(plain.view(np.uint64) + _HALF_DROPPED) >> _DROPPED_BITS]
    for array, column in zip(batch.arrays, batch.array_columns, strict=True):
        if column.kind not in DATED:  # a file's dates are spelled as the model's levels are
            parts.append(text_hashes(array).astype(np.uint64))
    cells = np.column_stack(parts)
    places = np.arange(1, cells.shape[1] + 1, dtype=np.uint64) * _FIRST_MIXER
    hashes = _scrambled(_scrambled(cells + places).sum(axis=1, dtype=np.uint64))
    return (hashes >> np.uint64(64 - 8 * _HASH_BYTES)).astype(np.int64)


def text_hashes(array: pa.Array) -> np.ndarray:
    texts, codes = dictionary(array)
    digests = [blake2b(ascii(text).encode(), digest_size=_HASH_BYTES).digest() for text in texts]
    return np.array([int.from_bytes(digest) for digest in digests], np.int64)[codes]


def _scrambled(bits: np.ndarray) -> np.ndarray:
    bits = (bits ^ (bits >> np.uint64(30))) * _SECOND_MIXER
    bits = (bits ^ (bits >> np.uint64(27))) * _FIRST_MIXER
    return bits ^ (bits >> np.uint64(31))
