"""How a dataclass field describes itself, so that flags, config files and docs share one table."""

import csv
from collections.abc import Iterable, Sequence
from typing import Any


def setting(
    metavar: str,
    help: str,
    *,
    type: type = str,
    choices: Sequence[str] = (),
    group: str | None = None,
) -> dict[str, Any]:
    """Field metadata. `group` is the heading in --help; `type=bool` makes a flag."""
    return {"metavar": metavar, "help": help, "type": type, "choices": choices, "group": group}


def names(value: str | Iterable[str] | None) -> tuple[str, ...]:
    """Column names from a list, or from text in which a name with a comma is double-quoted."""
    if isinstance(value, str):
        value = [name.strip() for name in next(csv.reader([value], skipinitialspace=True), [])]
    return tuple(name for name in value or () if name)


def flag(name: str) -> str:
    return "-k" if name == "k" else "--" + name.replace("_", "-")
