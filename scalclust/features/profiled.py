"""The columns that --profile names."""

from collections.abc import Sequence

from scalclust.errors import OptionError
from scalclust.table import Column, Kind, Table, match_name

ONLY_PROFILED = "only profiled"  # the reason for which the default choice leaves one out


def profiled_columns(table: Table, names: Sequence[str]) -> list[Column]:
    """Each once. Raises for one that cannot be profiled."""
    columns = list(dict.fromkeys(map(table.column, names)))
    for column in columns:
        if column.kind is Kind.VECTOR:
            raise OptionError(
                f"--profile cannot describe the array {column.name!r}. "
                "Leave it out, or take its elements apart in a view."
            )
    return columns


def still_there(table: Table, names: Sequence[str]) -> list[str]:
    """Those that the table has, in a form that can be profiled."""
    known = [column.name for column in table.columns if column.kind is not Kind.VECTOR]
    return [name for name in names if len(match_name(name, known)) == 1]


def lost_columns_warning(names: Sequence[str]) -> str:
    listed = ", ".join(map(repr, names))
    return f"The profile leaves out {listed}, which the source has lost. --profile sets a new list."
