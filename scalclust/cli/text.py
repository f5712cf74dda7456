"""Values as text for a terminal."""

import math
from typing import Any

from scalclust.cli.terminal import can_print

_SIGNIFICANT_DIGITS = 3
_MOST_DECIMALS = 6
# Sizes outside these are written with an exponent.
_SMALLEST_PLAIN = 1e-4
_LARGEST_PLAIN = 1e15
_ELEMENTS_SHOWN = 3


def printable(text: str) -> str:
    """Control characters in users' text are shown, not obeyed. So are any the locale lacks."""
    return "".join(map(_printable_character, text))


def _printable_character(character: str) -> str:
    if character.isprintable() and can_print(character):
        return character
    return character.encode("unicode_escape").decode()


def figure(value: Any, spread: float | None = None) -> str:
    """A value from a result. A number has the digits to show differences the size of `spread`."""
    if value is None:
        return "NULL"
    if isinstance(value, list):
        return _vector(value)
    if isinstance(value, str):
        return printable(value)
    if value and not _SMALLEST_PLAIN <= abs(value) < _LARGEST_PLAIN:
        return f"{value:.{_SIGNIFICANT_DIGITS}g}"
    return f"{value:,.{_decimals(value, spread)}f}"


def _vector(elements: list[Any]) -> str:
    shown = [figure(element) for element in elements[:_ELEMENTS_SHOWN]]
    if len(elements) > _ELEMENTS_SHOWN:
        shown.append("...")
    return f"[{', '.join(shown)}]"


def _decimals(value: float, spread: float | None) -> int:
    """Enough for three digits of the value, or for two of the spread if that takes more."""
    if float(value).is_integer():
        return 0
    size = abs(value)
    if spread:
        size = min(size, 10 * spread)
    digits_before_point = math.floor(math.log10(size)) + 1
    decimals = _SIGNIFICANT_DIGITS - digits_before_point
    return min(max(decimals, 0), _MOST_DECIMALS)


def duration(seconds: float | None) -> str:
    """Such as 1:02:03."""
    if seconds is None:
        return "?"
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}"
