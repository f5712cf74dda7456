"""Dates and times in ISO form, in figures in either order, or with an English month name."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scalclust.arrow import array_from_numpy, present, values
from scalclust.files.cells import keep, matching, strings, try_cast, without_missing

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_TIME = (
    r"(?:[t, ]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?)?"
)
# All patterns are for lower-case text.
_EVIDENT = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)" + _TIME,
    rf"(?P<day>\d\d?)[-/. ]+{_MONTH_NAME}[-/, ]+{_YEAR}{_TIME}",
    rf"{_MONTH_NAME}[- ](?P<day>\d\d?)[-, ]+{_YEAR}{_TIME}",
)
_BY_ORDER = {
    "dmy": rf"(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.]{_YEAR}{_TIME}",
    "mdy": rf"(?P<month>\d\d?)[-/.](?P<day>\d\d?)[-/.]{_YEAR}{_TIME}",
}
_FIRST_SHORT_YEAR = 1969  # as in POSIX: 69 is 1969 and 68 is 2068


def are_dates(cells: pa.Array) -> np.ndarray:
    """Which trimmed cells are a date in at least one order."""
    return ~np.isnan(_seconds(cells, *_EVIDENT, *_BY_ORDER.values()))


def need_order(cells: pa.Array) -> np.ndarray:
    return matching(pc.ascii_lower(cells), _BY_ORDER["dmy"])


def order_shown(cells: pa.Array) -> str | None:
    """The order in which more of the trimmed cells are dates."""
    dmy, mdy = (np.isnan(_seconds(cells, pattern)).sum() for pattern in _BY_ORDER.values())
    return None if dmy == mdy else "dmy" if dmy < mdy else "mdy"


class DateParser:
    """Reads one column. The order of day and month is settled by the first cell that needs it."""

    def __init__(self, order: str | None, settle: Callable[[pa.Array], str]) -> None:
        self._order = order
        self._settle = settle

    def parse(self, cells: pa.Array) -> tuple[pa.Array, int]:
        """Timestamps, and the number of cells that are neither dates nor missing."""
        cells = without_missing(cells)
        if (times := try_cast(cells, pa.timestamp("us"))) is not None:
            return times, 0
        if self._order is None and need_order(cells).any():
            self._order = self._settle(cells)
        seconds = _seconds(cells, _BY_ORDER[self._order or "dmy"], *_EVIDENT)
        valid = ~np.isnan(seconds)
        ticks = np.round(np.where(valid, seconds, 0) * 1e6).astype(np.int64)
        times = array_from_numpy(ticks, valid).view(pa.timestamp("us"))
        return times, int(np.sum(present(cells) & ~valid))


def _seconds(cells: pa.Array, *patterns: str) -> np.ndarray:
    """Seconds since 1970 by the first pattern that gives a real date, or else NaN."""
    cells = pc.ascii_lower(cells)
    seconds = np.full(len(cells), np.nan)
    for pattern in patterns:
        cells = keep(cells, np.isnan(seconds))
        found = pc.extract_regex(cells, f"^{pattern}$")
        if found.null_count < len(found):
            seconds[present(found)] = _assemble(found.drop_null(), _MONTH_NAME in pattern)
    return seconds


def _assemble(parts: pa.StructArray, has_month_name: bool) -> np.ndarray:
    def number(name: str) -> np.ndarray:
        return values(pc.utf8_lpad(parts.field(name), 1, "0").cast(pa.float64()), np.float64)

    year, day, hour = number("year"), number("day"), number("hour")
    short = matching(parts.field("year"), r"\d\d")
    year = np.where(short, _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100, year)
    if has_month_name:
        month = values(pc.index_in(parts.field("month"), strings(_MONTHS)), np.int32) + 1
    else:
        month = number("month")
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).view("datetime64[M]")
    start, end = (each.astype("datetime64[D]").view(np.int64) for each in (months, months + 1))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
    valid &= (hour <= 24) & (number("minute") < 60) & (number("second") < 61)

    half = parts.field("half")
    hour = np.where(matching(half, "[ap]m"), hour % 12 + 12 * matching(half, "pm"), hour)
    zone = number("zone_hour") * 60 + number("zone_minute")
    minutes = (
        hour * 60 + number("minute") - np.where(matching(parts.field("sign"), "-"), -zone, zone)
    )
    return np.where(valid, (start + day - 1) * 86_400 + minutes * 60 + number("second"), np.nan)
