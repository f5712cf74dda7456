"""How a dataclass field describes itself, so that flags, config files and docs share one table.

Each field of `Source`, `Target` and `Options` has the metadata that `setting` builds. The command
line makes a flag and its help from it, and `check_settings` holds a value to it, whether that came
from a flag, a config file or Python. So a message always names the setting by its flag.
"""

import difflib
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import Field, fields
from numbers import Integral, Real
from typing import Any

from scalclust.errors import OptionError

# A lower bound that leaves out 0 itself, since bounds are inclusive.
ABOVE_ZERO = 1e-300
_LISTED_NAME = re.compile(
    r'\s*"((?:[^"]|"")*)"\s*(?=,|$)'  # in double quotes, where "" is one quote
    r"|([^,]+)"  # or bare, up to the next comma
)
_MOST_NAMES_SHOWN = 12
_LEAST_FACTOR, _MOST_FACTOR = 1e-12, 1e18


def setting(
    metavar: str,
    help: str,
    *,
    type: type = str,
    choices: Sequence[str] = (),
    between: tuple[float, float] = (0, math.inf),
    group: str | None = None,
) -> dict[str, Any]:
    """Field metadata.

    `metavar` stands for the value in --help, and `group` is the heading that it comes under.
    `between` bounds a number. `type=bool` makes a switch, which is a flag that takes no value.
    """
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
    if value is None:
        return ()
    if isinstance(value, str):
        found = _LISTED_NAME.findall(value)
        value = [quoted.replace('""', '"') or bare.strip() for quoted, bare in found]
    listed = list(value) if isinstance(value, Iterable) else [value]
    if not all(isinstance(name, str) for name in listed):
        raise OptionError(f"Column names must be text or a list of text, not {value!r}.")
    return tuple(name for name in listed if name)


def named_numbers(name: str, value: Any) -> dict[str, float]:
    """A number above 0 for each column, from a dict or from a list like hour=24,month=12."""
    if isinstance(value, Mapping):
        value = [f"{column}={number}" for column, number in value.items()]
    found = {}
    for pair in names(value):
        column, _, text = pair.rpartition("=")
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not (column.strip() and _LEAST_FACTOR <= number <= _MOST_FACTOR):
            raise OptionError(
                f"{flag(name)} cannot be {pair!r}. Give a column and a number from "
                f"{_LEAST_FACTOR:g} to {_MOST_FACTOR:g}, as in {flag(name)} x=2."
            )
        found[column.strip()] = number
    return found


def is_list(setting_field: Field[Any]) -> bool:
    """Whether the setting is a list of columns, which adds up when it is given more than once."""
    return bool(setting_field.type == Sequence[str])


def joined_names(lists: Iterable[str | Iterable[str]]) -> tuple[str, ...]:
    """The names of several lists in order, each once."""
    return tuple(dict.fromkeys(name for each in lists for name in names(each)))


def conflict_warning(name: str) -> str:
    """It quotes no value, since one may be a URL with a password."""
    return f"{name} is given more than once, with different values. The last one is used."


def flag(name: str) -> str:
    """The flag of a setting, such as --max-rows for max_rows."""
    if name == "k":
        return "-k"
    return "--" + name.replace("_", "-")


def set_field(settings: Any, name: str, value: Any) -> None:
    """Assign to a frozen dataclass, for its `__post_init__` to put a value in its usual form."""
    object.__setattr__(settings, name, value)


def set_paths_as_text(settings: Any, *field_names: str) -> None:
    """Where one of these fields holds a `Path`, put its text instead."""
    for name in field_names:
        value = getattr(settings, name)
        if isinstance(value, os.PathLike):
            set_field(settings, name, os.fspath(value))


def check_settings(settings: Any) -> None:
    """Refuse a dataclass whose fields do not hold what their metadata says."""
    for each in fields(settings):
        value = getattr(settings, each.name)
        if value is None and each.default is None:
            continue
        about = each.metadata
        if about["choices"] and value not in about["choices"]:
            choices = ", ".join(about["choices"])
            raise OptionError(f"{flag(each.name)} cannot be {value!r}. Choose from: {choices}.")
        # This goes by the annotation, because some flags that take text take objects in Python.
        is_optional_text = each.type == str | None
        if is_optional_text and not isinstance(value, str):
            raise OptionError(f"{flag(each.name)} must be text, not {value!r}.")
        value_type = about["type"]
        if value_type is bool and not isinstance(value, bool):
            raise OptionError(f"{flag(each.name)} must be true or false, not {value!r}.")
        if value_type in (int, float):
            _check_number(each.name, value, about)
            # A NumPy number becomes a plain one, which JSON can store.
            set_field(settings, each.name, value_type(value))


def _check_number(name: str, value: Any, about: Mapping[str, Any]) -> None:
    must_be_whole = about["type"] is int
    is_number = isinstance(value, Integral if must_be_whole else Real)
    # To Python, True is the whole number 1.
    if isinstance(value, bool) or not is_number or not math.isfinite(value):
        wanted = "a whole number" if must_be_whole else "a number"
        raise OptionError(f"{flag(name)} must be {wanted}, not {value!r}.")
    low, high = about["between"]
    if not low <= value <= high:
        bounds = "above 0" if low == ABOVE_ZERO else f"at least {low:,}"
        if high != math.inf:
            bounds += f" and at most {high:,}"
        raise OptionError(f"{flag(name)} must be {bounds}, not {value}.")


def take(settings_class: type, values: dict[str, Any]) -> dict[str, Any]:
    """Remove from `values`, and return, those that are fields of the dataclass."""
    taken = {}
    for each in fields(settings_class):
        if each.name in values:
            taken[each.name] = values.pop(each.name)
    return taken


def suggestion(wanted: str, known: Sequence[str]) -> str:
    """A sentence that points at the name that was probably meant."""
    if not known:
        return "There are none."
    by_folded_name = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(wanted.casefold(), by_folded_name, n=1)
    if close:
        return f"Did you mean {by_folded_name[close[0]]!r}?"
    shown = ", ".join(known[:_MOST_NAMES_SHOWN])
    if len(known) > _MOST_NAMES_SHOWN:
        shown += ", ..."
    return f"Choose from: {shown}."
