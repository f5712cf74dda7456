"""Operations on cells, which are Arrow strings.

Each works on a whole array at once. A *mask* is a NumPy array with a boolean for each cell, and a
*pattern* is a regular expression in the syntax of RE2, which is what Arrow uses.

Nothing in this package asks Arrow to convert a Python value, as `pa.array` and `pa.scalar` do,
because that imports pandas. Arrays are built from their buffers instead.
"""

import unicodedata
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scalclust.arrow import is_uuid, present, uuids_as_text, values

# These mean "no value" in any column.
NULL_WORDS = frozenset(
    {"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", r"\N"}
)
# These, in any case, mean it among numbers and dates. Among words, "None" is a real answer.
MISSING_WORDS = frozenset(
    {word.lower() for word in NULL_WORDS}
    | {"n.a.", "none", "nil", "nat", "missing", "?", ".", "..", "-", "--", "\u2013", "\u2014"}
)
# The most of a cell that a note quotes.
QUOTED_CHARACTERS = 40

# The last three are the no-break space, the ideographic space and a stray byte-order mark.
_PADDING = " \t\r\n\0\u00a0\u3000\ufeff"
# A cell with a combining accent, or with a Korean syllable written as its separate letters.
_DECOMPOSED = r"(?s).*[\pM\x{1100}-\x{11ff}].*"
_TRIAL_CELLS = 16


def strings(texts: Iterable[str | None]) -> pa.Array:
    """Cells from Python strings. An empty string is NULL."""
    encoded = [text.encode() if text else b"" for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    valid = np.packbits(np.diff(offsets) > 0, bitorder="little")
    data = b"".join(encoded)
    buffers = [pa.py_buffer(part) for part in (valid, offsets, data)]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def as_text(array: pa.Array) -> pa.Array:
    """Values of any type as strings."""
    if is_uuid(array.type):
        return uuids_as_text(array)
    try:
        return array.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        # Arrow has no text for lists and structs, nor for bytes that are not UTF-8.
        return strings(map(_python_text, array.to_pylist()))


def _python_text(value: object) -> str | None:
    if value is None:
        return None
    if isinstance(value, bytes):
        return value.hex()
    return str(value)


def to_mask(booleans: pa.Array) -> np.ndarray:
    """Arrow booleans as a mask, false for NULL."""
    as_bytes = values(booleans.cast(pa.uint8()), np.uint8)
    return as_bytes.astype(bool) & present(booleans)


def from_mask(mask: np.ndarray) -> pa.Array:
    """A mask as Arrow booleans."""
    bits = pa.py_buffer(np.packbits(mask, bitorder="little"))
    return pa.Array.from_buffers(pa.bool_(), len(mask), [None, bits])


def keep_where(array: pa.Array, mask: np.ndarray) -> pa.Array:
    """The array at its full length, with NULL where `mask` is false."""
    if mask.all():
        return array
    null = pa.nulls(1, array.type)[0]
    return pc.if_else(from_mask(mask), array, null)


def matching(cells: pa.Array, pattern: str) -> np.ndarray:
    """A mask of the cells that match from start to end."""
    return to_mask(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def replace(cells: pa.Array, pattern: str, replacement: str) -> pa.Array:
    return pc.replace_substring_regex(cells, pattern, replacement)


def may_hold(cells: pa.Array, characters: bytes) -> bool:
    """False if no cell has any of these ASCII characters. Far quicker than a pattern."""
    data = _all_bytes(cells)
    return any(character in data for character in characters)


def is_ascii(cells: pa.Array) -> bool:
    return _all_bytes(cells).isascii()


def _all_bytes(cells: pa.Array) -> bytes:
    """The cells' text end to end. For a slice, it includes the cells that were sliced off."""
    return bytes(cells.buffers()[2] or b"")


def try_cast(cells: pa.Array, arrow_type: pa.DataType) -> pa.Array | None:
    """The cells as this type, or None unless they all cast."""
    try:
        # A cast works through all cells even when each fails, and failures are slow.
        cells[:_TRIAL_CELLS].cast(arrow_type)
        return cells.cast(arrow_type)
    except pa.ArrowInvalid:
        return None


def trim(cells: pa.Array) -> pa.Array:
    """Without the spaces around them, and NULL if that is all there is."""
    trimmed = pc.utf8_trim(cells, _PADDING)
    lengths = values(pc.binary_length(trimmed), np.int32)
    return keep_where(trimmed, lengths > 0)


def without_nulls(cells: pa.Array, except_na: bool) -> pa.Array:
    """Trimmed, and NULL for the words that mean it in any column."""
    cells = trim(cells)
    words = NULL_WORDS - {"NA"} if except_na else NULL_WORDS
    is_null = to_mask(pc.is_in(cells, strings(words)))
    return keep_where(cells, ~is_null)


def without_missing(cells: pa.Array) -> pa.Array:
    """Trimmed, and NULL for every way to say that a number or date is missing."""
    cells = trim(cells)
    is_missing = to_mask(pc.is_in(pc.ascii_lower(cells), _MISSING_CELLS))
    return keep_where(cells, ~is_missing)


def composed(cells: pa.Array) -> pa.Array:
    """With each accent joined to its letter, which macOS stores apart."""
    if is_ascii(cells) or not matching(cells, _DECOMPOSED).any():
        return cells
    # Arrow's own NFC does not compose in every release, so Python does each distinct word.
    encoded = cells.dictionary_encode()
    words = (unicodedata.normalize("NFC", word) for word in encoded.dictionary.to_pylist())
    return strings(words).take(encoded.indices)


def count_present(array: pa.Array) -> int:
    return len(array) - int(array.null_count)


def first_where(cells: pa.Array, mask: np.ndarray) -> str:
    """The first cell for which `mask` is true, as an example for a message."""
    index = int(mask.argmax())
    return str(cells[index].as_py())


_MISSING_CELLS = strings(MISSING_WORDS)
