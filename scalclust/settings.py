"""How a dataclass field describes itself, so that flags, config files and docs share one table."""

import difflib
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import fields
from numbers import Integral, Real
from typing import Any

from scalclust.errors import OptionError

ABOVE_ZERO = 1e-300
_LISTED_NAME = re.compile(r'\s*"((?:[^"]|"")*)"\s*(?=,|$)|([^,]+)')


def setting(
    metavar: str,
    help: str,
    *,
    type: type = str,
    choices: Sequence[str] = (),
    between: tuple[float, float] = (0, math.inf),
    group: str | None = None,
) -> dict[str, Any]:
    """Field metadata. `group` is the heading in --help; `type=bool` makes a flag."""
    return {
        "metavar": metavar,
        "help": help,
        "type": type,
        "choices": choices,
        "between": between,
        "group": group,
    }


def names(value: str | Iterable[str] | None) -> tuple[str, ...]:
    """Column names from a list, or from text in which a name with a comma is double-quoted."""
    if isinstance(value, str):
        found = _LISTED_NAME.findall(value)
        value = [quoted.replace('""', '"') or bare.strip() for quoted, bare in found]
    listed = list(value) if isinstance(value, Iterable) else [value] * (value is not None)
    if not all(isinstance(name, str) for name in listed):
        raise OptionError(f"Column names must be text or a list of text, not {value!r}.")
    return tuple(name for name in listed if name)


def flag(name: str) -> str:
    return "-k" if name == "k" else "--" + name.replace("_", "-")


def check_settings(settings: Any) -> None:
    """Refuse a dataclass whose fields do not hold what their metadata says."""
    for each in fields(settings):
        value, about = getattr(settings, each.name), each.metadata
        if value is None and each.default is None:
            continue
        if about["choices"] and value not in about["choices"]:
            choices = ", ".join(about["choices"])
            raise OptionError(f"{flag(each.name)} cannot be {value!r}. Choose from: {choices}.")
        kind = about["type"]
        if each.type == str | None and not isinstance(value, str):
            raise OptionError(f"{flag(each.name)} must be text, not {value!r}.")
        if kind is bool and not isinstance(value, bool):
            raise OptionError(f"{flag(each.name)} must be true or false, not {value!r}.")
        if kind in (int, float):
            is_number = isinstance(value, Integral if kind is int else Real)
            if isinstance(value, bool) or not is_number or not math.isfinite(value):
                wanted = "a whole number" if kind is int else "a number"
                raise OptionError(f"{flag(each.name)} must be {wanted}, not {value!r}.")
            low, high = about["between"]
            if not low <= value <= high:
                least = "above 0" if low == ABOVE_ZERO else f"at least {low:,}"
                most = "" if high == math.inf else f" and at most {high:,}"
                raise OptionError(f"{flag(each.name)} must be {least}{most}, not {value}.")
            object.__setattr__(settings, each.name, kind(value))


def take(kind: type, values: dict[str, Any]) -> dict[str, Any]:
    """Remove from `values`, and return, those that are fields of the dataclass."""
    return {each.name: values.pop(each.name) for each in fields(kind) if each.name in values}


def suggestion(wanted: str, known: Sequence[str]) -> str:
    """A sentence that points at the name that was probably meant."""
    folded = {name.casefold(): name for name in known}
    if close := difflib.get_close_matches(wanted.casefold(), folded, n=1):
        return f"Did you mean {folded[close[0]]!r}?"
    shown = ", ".join(known[:12]) + (", ..." if len(known) > 12 else "")
    return f"Choose from: {shown}." if known else "There are none."
