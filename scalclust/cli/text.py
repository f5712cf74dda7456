"""Values as text for a terminal."""

import math
from typing import Any


def printable(text: str) -> str:
    """Control characters in users' text are shown, not obeyed."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def figure(value: Any, spread: float | None = None) -> str:
    """About four digits, or as many as it takes to show differences the size of `spread`."""
    if value is None:
        return "NULL"
    if isinstance(value, list):
        return "[" + ", ".join(map(figure, value[:3])) + (", ...]" if len(value) > 3 else "]")
    if isinstance(value, str):
        return printable(value)
    size = min(abs(value), 10 * spread) if spread else abs(value)
    if value and not 1e-4 <= abs(value) < 1e15:
        return f"{value:.3g}"
    decimals = 0 if float(value).is_integer() else min(max(2 - math.floor(math.log10(size)), 0), 6)
    return f"{value:,.{decimals}f}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "?"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
