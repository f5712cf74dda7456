"""The form that changes settings during a run."""

from dataclasses import fields
from typing import Any

from scalclust.errors import OptionError
from scalclust.jobs.control import ADJUSTABLE, Control
from scalclust.options import Options
from scalclust.settings import flag

_FIELDS = {each.name: each for each in fields(Options)}
# ADJUSTABLE is in order of subject, and each of these begins one.
_HEADINGS = {"stop": "Stopping", "discard": "Discarding", "subclusters": "Compression"}


def form_groups() -> list[tuple[str, list[dict[str, Any]]]]:
    groups: list[tuple[str, list[dict[str, Any]]]] = []
    for name in ADJUSTABLE:
        if name in _HEADINGS:
            groups.append((_HEADINGS[name], []))
        groups[-1][1].append({"name": name, "flag": flag(name), **_FIELDS[name].metadata})
    return groups


def form_values(options: Options) -> dict[str, str]:
    values = {name: getattr(options, name) for name in ADJUSTABLE} | {"stop": options.stop_rule}
    return {name: "" if value is None else str(value) for name, value in values.items()}


def adjust(control: Control, texts: dict[str, Any]) -> None:
    control.change({name: _parsed(name, str(text).strip()) for name, text in texts.items()})


def _parsed(name: str, text: str) -> Any:
    if name not in ADJUSTABLE:
        return text  # for `change` to refuse
    if not text:
        return _FIELDS[name].default
    kind = _FIELDS[name].metadata["type"]
    try:
        return kind(text)
    except ValueError:
        wanted = "a whole number" if kind is int else "a number"
        raise OptionError(f"{flag(name)} must be {wanted}, not {text!r}.") from None
