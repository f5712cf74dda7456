"""How many rows go in one INSERT. Long strings make for fewer, or a packet would overflow."""

from collections.abc import Sequence
from operator import length_hint
from typing import Any, NamedTuple

from scalclust.databases.label_shape import LabelledBatch
from scalclust.errors import WriteError

_VALUES_A_STATEMENT = 6000
# No more than in PyMySQL's own statements, which fit the usual limits on a packet.
_MOST_BYTES = 1_000_000
_BYTES_A_VALUE = 32  # with its type, and apart from a string's own bytes


class Size(NamedTuple):
    rows: int
    most_bytes: int


def size_for(batch: LabelledBatch, width: int, packet_bytes: int) -> Size:
    """`width` is the number of values in a row, and `packet_bytes` the server's limit."""
    spare_bytes = width * _BYTES_A_VALUE
    row_bytes = spare_bytes + sum(map(_longest, batch.carried))
    most_bytes = min(_MOST_BYTES, packet_bytes // 2)  # as text, each byte takes two
    if row_bytes <= most_bytes:
        # A power of two, so that most batches agree and share one prepared statement.
        fitting = 2 ** ((most_bytes // row_bytes).bit_length() - 1)
        return Size(min(fitting, max(_VALUES_A_STATEMENT // width, 1)), most_bytes)
    longest_row = max(sum(map(length_hint, row)) for row in batch.rows())
    if longest_row + spare_bytes > packet_bytes:  # the server would just hang up
        raise WriteError(
            f"A row of {longest_row:,} bytes is too long for the server's max_allowed_packet of "
            f"{packet_bytes:,}. Raise that, or name a short key with --key."
        )
    return Size(1, row_bytes)


def _longest(values: Sequence[Any]) -> int:
    """The length of a column's longest string, or 0 if it is of another type."""
    is_string = isinstance(next(filter(None, values), None), bytes | str)
    return max(map(length_hint, values)) if is_string else 0
