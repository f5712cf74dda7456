"""Rows in memory, as they stand in a `Source` in place of a database."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from scalclust.errors import OptionError

NAME = "The data"  # as messages call it
NOT_KEPT = (
    "The model read its rows from memory, and does not keep them. In Python, pass the frame again; "
    "or name rows with --file, or with --dsn and --view."
)
# For rows that are not yet in a form that can be read: a method that they have, and what to pass.
_NEARLY = {"collect": "its collect()", "compute": "its compute()", "toarray": "its toarray()"}


@dataclass(eq=False)
class Frame:
    """The user's own object, which is neither copied nor changed."""

    data: Any = field(repr=False)
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)
    is_spent: bool = False  # whether it can be read only once, and has been

    @property
    def is_read_once(self) -> bool:
        return hasattr(type(self.data), "read_next_batch")


def wrapped(dsn: Any) -> Any:
    """A `Frame` if `dsn` is rows, and otherwise `dsn` itself."""
    # By type, since a data frame also answers to the names of its columns.
    kind = type(dsn)
    is_rows = hasattr(kind, "__arrow_c_stream__") or hasattr(kind, "iloc")
    if not is_rows or hasattr(kind, "compute"):
        for method, fix in _NEARLY.items():
            if hasattr(kind, method):
                raise OptionError(f"A {kind.__name__} cannot be read as it is. Pass {fix}.")
    if is_rows or hasattr(kind, "__array__") or isinstance(dsn, Mapping | list):
        return Frame(dsn)
    return dsn


def is_in_memory(stored_source: Mapping[str, Any]) -> bool:
    """Whether a model's record of a source is that of a frame."""
    return not stored_source.keys() & {"view", "query", "file"}
