"""Dates and times in ISO form, in figures in either order, or with an English month name.

Arrow casts ISO dates by itself. For the other forms, a pattern cuts each cell into named parts,
and NumPy checks the parts and adds them up to seconds since 1970, a whole array at a time.
"""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scalclust.arrow import array_from_numpy, present, values
from scalclust.files.cells import keep_where, matching, strings, try_cast, without_missing
from scalclust.intervals import SECONDS_PER_DAY

# All patterns are for lower-case text.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
_ZONE = r"(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?"
_TIME = rf"(?:[t, ]+{_CLOCK} ?{_ZONE})?"
# Forms in which the day cannot be taken for the month.
_EVIDENT = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)" + _TIME,  # 2024/1/31
    rf"(?P<day>\d\d?)[-/. ]+{_MONTH_NAME}[-/, ]+{_YEAR}{_TIME}",  # 31 jan 2024
    rf"{_MONTH_NAME}[- ](?P<day>\d\d?)[-, ]+{_YEAR}{_TIME}",  # january 31, 2024
)
_BY_ORDER = {
    "dmy": rf"(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.]{_YEAR}{_TIME}",
    "mdy": rf"(?P<month>\d\d?)[-/.](?P<day>\d\d?)[-/.]{_YEAR}{_TIME}",
}
_FIRST_SHORT_YEAR = 1969  # as in POSIX: 69 is 1969 and 68 is 2068
_EPOCH_YEAR = 1970
_MICROSECONDS_PER_SECOND = 1e6


def are_dates(cells: pa.Array) -> np.ndarray:
    """Which trimmed cells are a date in at least one order."""
    seconds = _seconds(cells, *_EVIDENT, *_BY_ORDER.values())
    return ~np.isnan(seconds)


def need_order(cells: pa.Array) -> np.ndarray:
    """Which trimmed cells start with the day and the month in figures, in either order."""
    return matching(pc.ascii_lower(cells), _BY_ORDER["dmy"])


def order_shown(cells: pa.Array) -> str | None:
    """The order in which more of the trimmed cells are dates, or None for a tie."""
    failures_as_dmy = np.isnan(_seconds(cells, _BY_ORDER["dmy"])).sum()
    failures_as_mdy = np.isnan(_seconds(cells, _BY_ORDER["mdy"])).sum()
    if failures_as_dmy == failures_as_mdy:
        return None
    return "dmy" if failures_as_dmy < failures_as_mdy else "mdy"


class DateParser:
    """Reads one column. The order of day and month is settled by the first cell that needs it."""

    def __init__(self, order: str | None, settle: Callable[[pa.Array], str]) -> None:
        self._order = order
        self._settle = settle

    def parse(self, cells: pa.Array) -> tuple[pa.Array, int]:
        """Timestamps, and the number of cells that are neither dates nor missing."""
        cells = without_missing(cells)
        times = try_cast(cells, pa.timestamp("us"))
        if times is not None:
            return times, 0
        if self._order is None and need_order(cells).any():
            self._order = self._settle(cells)
        order = self._order or "dmy"  # if it is still unknown, no cell here depends on it
        seconds = _seconds(cells, _BY_ORDER[order], *_EVIDENT)
        valid = ~np.isnan(seconds)
        microseconds = np.where(valid, seconds, 0) * _MICROSECONDS_PER_SECOND
        ticks = np.round(microseconds).astype(np.int64)
        times = array_from_numpy(ticks, valid).view(pa.timestamp("us"))
        strays = present(cells) & ~valid
        return times, int(strays.sum())


def _seconds(cells: pa.Array, *patterns: str) -> np.ndarray:
    """Seconds since 1970 by the first pattern that gives a real date, or else NaN."""
    cells = pc.ascii_lower(cells)
    seconds = np.full(len(cells), np.nan)
    for pattern in patterns:
        cells = keep_where(cells, np.isnan(seconds))  # only those that are still unread
        parts = pc.extract_regex(cells, f"^{pattern}$")
        if parts.null_count < len(parts):
            has_month_name = _MONTH_NAME in pattern
            seconds[present(parts)] = _assemble(parts.drop_null(), has_month_name)
    return seconds


def _assemble(parts: pa.StructArray, has_month_name: bool) -> np.ndarray:
    """Seconds since 1970 from the named parts of a pattern. NaN if there is no such moment."""
    days, is_real_day = _days(parts, has_month_name)
    hour = _number(parts, "hour")
    minute = _number(parts, "minute")
    second = _number(parts, "second")
    # 24:00 is the end of a day, and second 60 is a leap second.
    is_real_time = (hour <= 24) & (minute < 60) & (second < 61)

    hour = _on_24_hour_clock(hour, parts.field("half"))
    minutes = hour * 60 + minute - _minutes_ahead_of_utc(parts)
    seconds = days * SECONDS_PER_DAY + minutes * 60 + second
    return np.where(is_real_day & is_real_time, seconds, np.nan)


def _days(parts: pa.StructArray, has_month_name: bool) -> tuple[np.ndarray, np.ndarray]:
    """Days since 1970, and which of the dates are in the calendar."""
    if has_month_name:
        month_index = pc.index_in(parts.field("month"), strings(_MONTHS))
        month = values(month_index, np.int32) + 1
    else:
        month = _number(parts, "month")
    day = _number(parts, "day")

    # NumPy's calendar knows the day on which each month starts, and so how long it is.
    months_since_epoch = (_full_year(parts) - _EPOCH_YEAR) * 12 + month - 1
    months = months_since_epoch.astype(np.int64).view("datetime64[M]")
    month_start = _first_day(months)
    month_length = _first_day(months + 1) - month_start
    is_real = (month >= 1) & (month <= 12) & (day >= 1) & (day <= month_length)
    return month_start + day - 1, is_real


def _first_day(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[D]").view(np.int64)


def _full_year(parts: pa.StructArray) -> np.ndarray:
    year = _number(parts, "year")
    is_short = matching(parts.field("year"), r"\d\d")
    with_century = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
    return np.where(is_short, with_century, year)


def _on_24_hour_clock(hour: np.ndarray, half: pa.Array) -> np.ndarray:
    """`half` is am, pm or empty. 12 am is hour 0, and 12 pm is hour 12."""
    start_of_half = np.where(matching(half, "pm"), 12, 0)
    return np.where(matching(half, "[ap]m"), start_of_half + hour % 12, hour)


def _minutes_ahead_of_utc(parts: pa.StructArray) -> np.ndarray:
    minutes = _number(parts, "zone_hour") * 60 + _number(parts, "zone_minute")
    is_behind = matching(parts.field("sign"), "-")
    return np.where(is_behind, -minutes, minutes)


def _number(parts: pa.StructArray, name: str) -> np.ndarray:
    """One part as doubles. A part that a cell leaves out is 0."""
    digits = pc.utf8_lpad(parts.field(name), 1, "0")
    return values(digits.cast(pa.float64()), np.float64)
