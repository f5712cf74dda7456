"""Numbers that name something and measure nothing, told by their names and declarations."""

import re

from scalclust.table import Column, Kind, Table

# A name is that of an id if it ends in one of these words, or if its words match the pattern.
_ID_WORDS = {"id", "uid", "uuid", "guid", "key", "pk", "sk", "rowid", "zip", "zipcode", "postcode"}
_ID_NAMES = re.compile(
    r"(unnamed \d+|index|idx|index level \d+|row( ?(num|number|no|index))?|rownames|.+ (no|nr)|"
    r"(account|customer|invoice|order|phone|serial|ticket) (num|number)|(zip|postal) code|"
    r"(account|case|client|cust|customer|employee|item|member|order|patient|product|store|user)id)"
)
_CAMEL_HUMP = re.compile(r"(?<=[a-z0-9])(?=[A-Z])")
_WORD = re.compile(r"[^\W_]+")


def why_identifier(column: Column, table: Table) -> str | None:
    """The reason to leave out a column of numbers, if there is one."""
    if column.kind in (Kind.INTEGER, Kind.FLOAT) and looks_like_id(column.name):
        return "named like an id"
    return None


def looks_like_id(name: str) -> bool:
    words = _WORD.findall(_CAMEL_HUMP.sub(" ", name).lower())
    if not words:
        return False
    if words[0] == "id" or words[-1] in _ID_WORDS:
        return True
    return bool(_ID_NAMES.fullmatch(" ".join(words)))
