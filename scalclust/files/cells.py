"""Operations on cells, which are Arrow strings.

No Python value is passed to Arrow here or elsewhere in the package: that imports pandas.
"""

import unicodedata
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scalclust.arrow import present, values

# These mean "no value" in any column.
NULL_WORDS = frozenset(
    {"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", r"\N"}
)
# These, in any case, mean it among numbers and dates. Among words, "None" is a real answer.
MISSING_WORDS = frozenset(
    {word.lower() for word in NULL_WORDS}
    | {"n.a.", "none", "nil", "nat", "missing", "?", ".", "..", "-", "--", "\u2013", "\u2014"}
)


def strings(texts: Iterable[str | None]) -> pa.Array:
    """Cells from Python strings. An empty string is NULL."""
    encoded = [text.encode() if text else b"" for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    valid = np.packbits(np.diff(offsets) > 0, bitorder="little")
    buffers = [pa.py_buffer(part) for part in (valid, offsets, b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def as_text(array: pa.Array) -> pa.Array:
    """Values of any type as strings."""
    try:
        return array.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return strings(
            None if value is None else value.hex() if isinstance(value, bytes) else str(value)
            for value in array.to_pylist()
        )


def to_mask(flags: pa.Array) -> np.ndarray:
    """Arrow booleans as a NumPy mask, false for NULL."""
    return values(flags.cast(pa.uint8()), np.uint8).astype(bool) & present(flags)


def from_mask(mask: np.ndarray) -> pa.Array:
    bits = pa.py_buffer(np.packbits(mask, bitorder="little"))
    return pa.Array.from_buffers(pa.bool_(), len(mask), [None, bits])


def keep(array: pa.Array, mask: np.ndarray) -> pa.Array:
    """NULL where `mask` is false."""
    return array if mask.all() else pc.if_else(from_mask(mask), array, pa.nulls(1, array.type)[0])


def matching(cells: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match from start to end."""
    return to_mask(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def replace(cells: pa.Array, pattern: str, replacement: str) -> pa.Array:
    return pc.replace_substring_regex(cells, pattern, replacement)


def may_hold(cells: pa.Array, characters: bytes) -> bool:
    """False if no cell has any of these ASCII characters. Far quicker than a pattern."""
    data = bytes(cells.buffers()[2] or b"")
    return any(character in data for character in characters)


def try_cast(cells: pa.Array, arrow_type: pa.DataType) -> pa.Array | None:
    try:
        # A cast works through all cells even when each fails, and failures are slow.
        cells[:16].cast(arrow_type)
        return cells.cast(arrow_type)
    except pa.ArrowInvalid:
        return None


def trim(cells: pa.Array) -> pa.Array:
    """Without the spaces around them, and NULL if that is all there is."""
    trimmed = pc.utf8_trim(cells, " \t\r\n\0\u00a0\u3000\ufeff")
    return keep(trimmed, values(pc.binary_length(trimmed), np.int32) > 0)


def without_nulls(cells: pa.Array, except_na: bool) -> pa.Array:
    """Trimmed, and NULL for the words that mean it in any column."""
    cells = trim(cells)
    words = NULL_WORDS - {"NA"} if except_na else NULL_WORDS
    return keep(cells, ~to_mask(pc.is_in(cells, strings(words))))


def without_missing(cells: pa.Array) -> pa.Array:
    """Trimmed, and NULL for every way to say that a number or date is missing."""
    cells = trim(cells)
    return keep(cells, ~to_mask(pc.is_in(pc.ascii_lower(cells), _MISSING_CELLS)))


def composed(cells: pa.Array) -> pa.Array:
    """With each accent joined to its letter, which macOS stores apart."""
    if is_ascii(cells) or not matching(cells, r"(?s).*[\pM\x{1100}-\x{11ff}].*").any():
        return cells
    # Arrow's own NFC does not compose in every release.
    encoded = cells.dictionary_encode()
    words = (unicodedata.normalize("NFC", word) for word in encoded.dictionary.to_pylist())
    return strings(words).take(encoded.indices)


def is_ascii(cells: pa.Array) -> bool:
    return bytes(cells.buffers()[2] or b"").isascii()


def count(array: pa.Array) -> int:
    return len(array) - int(array.null_count)


def first(cells: pa.Array, mask: np.ndarray) -> str:
    return str(cells[int(mask.argmax())].as_py())


_MISSING_CELLS = strings(MISSING_WORDS)
