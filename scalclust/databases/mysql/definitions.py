"""A column's definition as SHOW CREATE TABLE prints it.

MySQL changes a column only by MODIFY, which replaces its whole definition. So to change one part
and keep the rest, the server's own words are repeated.
"""

import re
from typing import NamedTuple

_TYPE = r"\w+(?:\((?:'(?:[^']|'')*'|[^')])*\))?(?: unsigned)?(?: zerofill)?"
_COLLATION = r"(?: CHARACTER SET \w+)?(?: COLLATE \w+)?"
_DEFINITION = re.compile(rf"({_TYPE}{_COLLATION})(.*?),?")


class Definition(NamedTuple):
    type: str  # with any character set and collation
    rest: str  # NOT NULL, DEFAULT, COMMENT and the like, each after a space


def definition_of(create_table: str, name: str) -> Definition | None:
    """None if it cannot be found, or if repeating it might change it."""
    # Which quotes the server prints depends on its settings.
    starts = [f"  {mark}{name.replace(mark, mark * 2)}{mark} " for mark in '`"']
    for line in create_table.splitlines():
        for start in filter(line.startswith, starts):
            text = line.removeprefix(start)
            # A backslash means different things in different SQL modes, and the server prints a
            # question mark for a character that it cannot show.
            found = None if "\\" in text or "?" in text else _DEFINITION.fullmatch(text)
            return Definition(found[1], found[2]) if found else None
    return None
