"""How a column is read so that a file of labels gets its values, all in one Arrow type.

Each database chooses in `Database.exports`, from the ways that are named here.
"""

import re
from typing import NamedTuple

import pyarrow as pa

from scalclust.table import Column, Form, Kind

_BYTES = re.compile(r"(bytea|(var|large)?binary|(tiny|medium|long)?blob)(\(\d+\))?")


class Export(NamedTuple):
    form: Form  # in which the column is read
    cast_to: pa.DataType | None = None
    sql: str = ""  # what to select, if the form's own SQL would lose something

    def convert(self, array: pa.Array) -> pa.Array:
        """What the file gets, from what was read."""
        if self.cast_to is None:
            return array
        return array.cast(self.cast_to)


UNCHANGED = Export(Form.NATIVE)  # for a source that yields typed Arrow arrays
AS_TEXT = Export(Form.TEXT)
AS_INTEGER = Export(Form.INTEGER)
AS_DOUBLE = Export(Form.NATIVE, pa.float64())
AS_DOUBLE_FROM_TEXT = Export(Form.TEXT, pa.float64())
AS_BYTES = Export(Form.NATIVE, pa.binary())


def by_declared_type(column: Column, *, is_key: bool) -> Export:
    """The choice for a server, which may be of any make, so all the usual type names are known.

    What a 64-bit number could not hold goes out as text.
    """
    declared = column.type_name.lower()
    if column.kind is Kind.INTEGER:
        is_bits = declared.startswith("bit")
        may_overflow = "big" in declared and "unsigned" in declared
        return AS_TEXT if is_bits or may_overflow else AS_INTEGER
    # A key must keep every digit, and the text of money has a currency sign.
    if column.kind is Kind.FLOAT and not is_key and declared != "money":
        return AS_DOUBLE_FROM_TEXT
    is_bytes = column.kind is Kind.OTHER and _BYTES.fullmatch(declared)
    return AS_BYTES if is_bytes else AS_TEXT
