"""The ways in which sources write one value as text, and the way that a new level gets.

A `plain_` function gives that way, or None for text that is no such value.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from itertools import product

# The first of each is the plain one.
TRUE = ("true", "True", "TRUE", "t", "T", "1", "1.0")
FALSE = ("false", "False", "FALSE", "f", "F", "0", "0.0")
NOT_FINITE = (("NaN", "nan"), ("Infinity", "inf", "Inf"), ("-Infinity", "-inf", "-Inf"))
MIDNIGHT = " 00:00:00"

# With a zero in front, such as 007, it is a code and not a number.
_NUMBER = re.compile(r"[-+]?(?!0\d)(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_WITH_DECIMALS = re.compile(r"[-+\d: ]+\.\d*", re.ASCII)  # a number or a time
_DOLLARS = re.compile(r"-?\$[\d,]+\.\d\d", re.ASCII)
# Beyond this power of ten, in either direction, a plain number has an exponent.
_LONGEST_PLAIN = 70
# Within these powers of ten no database writes an exponent for a float.
_WITHOUT_EXPONENT = range(-4, 15)
_ISO_TIME = re.compile(
    r"(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d)?)(\.\d+)? ?(Z|[-+]\d\d[:\d]*)?)?", re.ASCII
)
_UUID = re.compile(r"(\w{8})-?(\w{4})-?(\w{4})-?(\w{4})-?(\w{12})", re.ASCII)
_EVIDENT_DAYS = ("%Y/%m/%d", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%B %d, %Y")
_DAY_FIRST = ("%d/%m/%Y", "%d/%m/%y", "%d-%m-%Y")
_MONTH_FIRST = ("%m/%d/%Y", "%m/%d/%y", "%m-%d-%Y")
_CLOCKS = ("", " %H:%M", " %H:%M:%S")


def without_zero_decimals(text: str) -> str:
    """1.50 as 1.5, 2.0 as 2, and 10:00:00.000 as 10:00:00."""
    return text.rstrip("0").rstrip(".") if _WITH_DECIMALS.fullmatch(text) else text


def plain_number(text: str) -> str | None:
    if not _NUMBER.fullmatch(text):
        return None
    number = Decimal(text)
    if not number:
        return "0"
    if abs(number.adjusted()) > _LONGEST_PLAIN:
        return _with_exponent(number)
    return without_zero_decimals(f"{number:f}")


def plain_money(text: str) -> str | None:
    return plain_number(re.sub("[$,]", "", text)) if _DOLLARS.fullmatch(text) else None


def float_spellings(plain: str) -> list[str]:
    """Those with an exponent that a database may give this number."""
    number = Decimal(plain)
    if not number or number.adjusted() in _WITHOUT_EXPONENT:
        return []
    short = _with_exponent(number)
    return [short] if "." in short else [short, short.replace("e", ".0e")]


def _with_exponent(number: Decimal) -> str:
    mantissa, _, exponent = f"{number:e}".partition("e")
    return f"{without_zero_decimals(mantissa)}e{int(exponent):+03}"


def plain_time(text: str) -> str | None:
    """An ISO date or time as YYYY-MM-DD HH:MM:SS in UTC, with as many decimals as it needs."""
    found = _ISO_TIME.fullmatch(text)
    if not found:
        return None
    day, clock, decimals, zone = found.groups("")
    try:
        moment = datetime.fromisoformat(f"{day} {clock or '00:00'}{zone or 'Z'}").astimezone(UTC)
    except (ValueError, OverflowError):
        return None
    return without_zero_decimals(f"{moment.replace(tzinfo=None)}{decimals}")


def plain_times(texts: Sequence[str]) -> dict[str, str]:
    """Of those texts that are dates, also as files write them. 01/02/2024 needs others to tell."""
    found = {text: plain for text in texts if (plain := plain_time(text))}
    found |= _parsed([text for text in texts if text not in found], _EVIDENT_DAYS)
    rest = [text for text in texts if text not in found]
    day_first, month_first = _parsed(rest, _DAY_FIRST), _parsed(rest, _MONTH_FIRST)
    if len(day_first) != len(month_first):
        found |= day_first if len(day_first) > len(month_first) else month_first
    return found


def _parsed(texts: Sequence[str], days: Sequence[str]) -> dict[str, str]:
    found = {}
    for day, clock, text in product(days, _CLOCKS, texts):
        with suppress(ValueError):
            found[text] = str(datetime.strptime(text, day + clock))
    return found


def time_spellings(plain: str) -> list[str]:
    """The usual ways to write a time in UTC."""
    whole, _, decimals = plain.partition(".")
    times = [plain, f"{whole}.{decimals:0<3}", f"{whole}.{decimals:0<6}"]
    spellings = [*times, f"{plain}+00", f"{plain}+00:00"]
    for time in times:
        with_t = time.replace(" ", "T")
        spellings += [with_t, f"{with_t}Z"]
    return [*spellings, plain.removesuffix(MIDNIGHT)]


def seconds_since_1970(plain: str) -> float:
    return datetime.fromisoformat(f"{plain}Z").timestamp()


def uuid_spellings(text: str) -> list[str]:
    found = _UUID.fullmatch(text.lower())
    if not found:
        return []
    dashed = "-".join(found.groups())
    return [dashed, dashed.upper(), "".join(found.groups())]
