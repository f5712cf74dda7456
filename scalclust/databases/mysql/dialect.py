"""SQL text for MySQL and MariaDB."""

import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal

from scalclust.databases.dialect import FlagsAreIntegers
from scalclust.table import Column, Field, Form, Kind

# Ends a stored TIMESTAMP key. One without it is in the time zone of the user's sessions.
UTC_SUFFIX = "+00:00"
# How version 0.1 stored a TIME that is negative or past a day.
_TIME_WITH_DAYS = re.compile(r"(-?\d+) days?, (\d+):(\d+):([\d.]+)")
_DECIMAL = re.compile(r"-?\d+(\.\d+)?(E[-+]?\d+)?")


class MySQLDialect(FlagsAreIntegers):
    name = "mysql"
    double = "DOUBLE"
    string = "CHAR CHARACTER SET utf8mb4"
    quote_mark = "`"
    has_zero_dates = True

    def text_literal(self, value: str) -> str:
        # A backslash means different things in different SQL modes; hex means one thing.
        if "\\" in value or "\0" in value:
            return f"_utf8mb4 {self.bytes_literal(value.encode())}"
        return super().text_literal(value)

    def number(self, column: Column, sql: str) -> str:
        if self.follows_time_zone(column):
            if not column.time_zone:
                # This reads the stored instant, whatever the session's zone. 0 is a zero date.
                return f"(NULLIF(UNIX_TIMESTAMP({sql}), 0) + 0e0)"
            sql = self._on_the_clock(column, sql)
        if column.kind in (Kind.DATE, Kind.TIMESTAMP):
            return self.epoch_seconds(sql)
        # Adding a double makes a double, even on a server too old to CAST to one.
        return sql if column.type_name == "double" else f"({sql} + 0e0)"

    def epoch_seconds(self, sql: str) -> str:
        # NULL for a zero date.
        return f"(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', {sql}) / 1e6)"

    def _on_the_clock(self, column: Column, sql: str) -> str:
        """A TIMESTAMP as a DATETIME in the column's zone, whatever the session's is."""
        seconds = f"NULLIF(UNIX_TIMESTAMP({sql}), 0)"
        in_utc = f"(TIMESTAMP '1970-01-01 00:00:00' + INTERVAL {seconds} SECOND)"
        if not column.time_zone:
            return in_utc
        return f"CONVERT_TZ({in_utc}, '+00:00', {self.literal(column.time_zone)})"

    def follows_time_zone(self, column: Column) -> bool:
        return _family(column) == "timestamp"

    counts_from_local_time = follows_time_zone

    def can_step_through(self, column: Column) -> bool:
        # Compared with a YEAR, 69 means 2069.
        return super().can_step_through(column) and _family(column) != "year"

    def may_pass_64_bits(self, column: Column) -> bool:
        # Of a query's column only the family is known.
        may_be_unsigned = "unsigned" in column.type_name or column.type_name == "bigint"
        return _family(column) == "bigint" and may_be_unsigned

    def exact(self, column: Column, sql: str) -> str:
        family = _family(column)
        if family in ("float", "double"):
            return f"({sql} + 0e0)"  # a FLOAT would be sent with only six digits
        if family == "timestamp":
            return f"CONCAT({sql}, '{UTC_SUFFIX}')"
        return f"CAST({sql} AS CHAR)" if family in ("time", "decimal") else sql

    def key_literal(self, column: Column, value: object) -> str:
        family = _family(column)
        if not isinstance(value, str):
            return self.literal(value)
        if family == "decimal" and _DECIMAL.fullmatch(value):
            return format(Decimal(value), "f")  # in quotes it might be compared as a double
        if family == "time":
            return f"CAST({self.literal(_without_days(value))} AS TIME(6))"
        if column.kind in (Kind.DATE, Kind.TIMESTAMP):
            return f"CAST({self.literal(value.removesuffix(UTC_SUFFIX))} AS DATETIME(6))"
        return self.literal(value)

    def verbatim(self, column: Column, sql: str) -> str:
        # On the way through Unicode, two characters of cp932 can become one, and others a "?".
        if is_string(column):
            return f"CONCAT(CHARSET({sql}), ' ', HEX({sql}))"
        return self.exact(column, sql)

    def verbatim_literal(self, column: Column, value: object) -> str:
        if not is_string(column):
            return self.key_literal(column, value)
        charset, digits = str(value).split(" ")
        data = bytes.fromhex(digits)
        if charset == "utf8mb4":
            with suppress(UnicodeDecodeError):  # the server takes surrogates, and Python does not
                return self.literal(data.decode())
        return f"_{charset} {self.bytes_literal(data)}"

    def ordered(self, names: Sequence[str], sign: str, literals: Sequence[str]) -> str:
        # Spelled out, since a comparison of two rows would use no index.
        name, literal = names[0], literals[0]
        if len(names) == 1:
            return f"{name} {sign} {literal}"
        rest = self.ordered(names[1:], sign, literals[1:])
        return f"({name} {sign.rstrip('=')} {literal} OR ({name} = {literal} AND {rest}))"

    def was_misread(self, column: Column, value: object) -> bool:
        return _family(column) == "time" and bool(_TIME_WITH_DAYS.fullmatch(str(value)))

    def can_cut_by(self, column: Column) -> bool:
        # An ENUM or SET sorts by its number but compares as text, and a BIT arrives as bytes.
        return not column.type_name.startswith(("enum", "set", "bit"))

    def selected(self, field: Field) -> str:
        sql = super().selected(field)
        # A BIT would arrive as bytes. Adding 0 makes it a number, here and in `text`.
        return f"{sql} + 0" if field.form is Form.INTEGER else sql

    def text(self, column: Column, sql: str) -> str:
        if column.type_name.startswith("bit"):
            sql = f"({sql} + 0)"
        if self.follows_time_zone(column):
            # A zero date is the same in every zone.
            on_the_clock = super().text(column, self._on_the_clock(column, sql))
            return f"COALESCE({on_the_clock}, {super().text(column, sql)})"
        # One SQL mode pads a CHAR with spaces. In a query it cannot be told from an ENUM.
        if _family(column) in ("char", "enum"):
            sql = f"RTRIM({sql})"
        return super().text(column, sql)


def _family(column: Column) -> str:
    return re.split(r"[( ]", column.type_name, maxsplit=1)[0]


def is_string(column: Column) -> bool:
    return _family(column).endswith(("char", "text"))


def _without_days(time: str) -> str:
    """'1 day, 2:00:00' as '26:0:0'. Any other text is left as it is."""
    found = _TIME_WITH_DAYS.fullmatch(time)
    if not found:
        return time
    days, hours, minutes, seconds = map(Decimal, found.groups())
    total = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    minutes, seconds = divmod(abs(total), 60)
    hours, minutes = divmod(minutes, 60)
    sign = "-" if total < 0 else ""
    return f"{sign}{hours}:{minutes}:{seconds:f}"
