"""Single values as descriptions and rules write them."""

import math
from datetime import datetime, timedelta

_EPOCH = datetime(1970, 1, 1)
# Four digits need no separator, and so a year never gets one.
LEAST_GROUPED = 10_000
# Sizes outside these are written with an exponent.
_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-4, 1e15
_MOST_DIGITS = 15
# Cycles that people count from 1: days of a week, months, days of a month, weeks, days of a year.
COUNTED_FROM_ONE = (7, 12, 31, 52, 53, 365, 366)


def exact_text(value: float) -> str:
    """With every digit that it has."""
    return format(value, f"{_grouping(value)}.{_MOST_DIGITS}g")


def rounded_text(value: float, spread: float, digits: int) -> str:
    """With this many digits of the value, or of ten times `spread` if that is smaller."""
    spread = spread if 0 < spread < math.inf else abs(value)
    size = min(abs(value), 10 * spread)
    if abs(value) < spread * 10.0 ** -(digits + 1) or not value:
        return "0"
    if not (size >= _SMALLEST_PLAIN and abs(value) < _LARGEST_PLAIN):
        more = math.floor(math.log10(abs(value)) - math.log10(size))
        return f"{value:.{min(digits + more, _MOST_DIGITS)}g}"
    decimals = max(digits - 1 - math.floor(math.log10(size)), 0)
    text = f"{value:{_grouping(value)}.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def share_text(share: float, decimals: int = 0) -> str:
    return f"{min(max(share, 0), 1) + 0.0:.{decimals}%}"


def date_text(seconds: float) -> str:
    """A day, with its time unless that is midnight."""
    try:
        moment = _EPOCH + timedelta(seconds=seconds)
    except (OverflowError, ValueError):  # outside the years 1 to 9999
        return exact_text(seconds)
    return moment.isoformat(" ").removesuffix(" 00:00:00")


def level_text(level: object) -> str:
    return "NULL" if level is None else str(level) or "(empty)"


def _grouping(value: float) -> str:
    return "," if abs(value) >= LEAST_GROUPED else ""
