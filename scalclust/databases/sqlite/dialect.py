"""SQL text for SQLite."""

import math

from scalclust.databases.dialect import FlagsAreIntegers
from scalclust.table import Column, Field, Form, Kind

_DATED = (Kind.DATE, Kind.TIMESTAMP)
_JULIAN_DAY_OF_1970 = 2440587.5
_SECONDS_A_DAY = 86400.0
_MANTISSA_BITS = 53
_MOST_SHIFT = 62  # so that a power of two is still an integer


class SQLiteDialect(FlagsAreIntegers):
    name = "sqlite"
    double = "REAL"
    string = "TEXT"
    # A mistyped name in double quotes would silently be a string.
    quote_mark = "`"
    has_dates = False
    enforces_types = False

    def text_literal(self, value: str) -> str:
        if "\0" in value:  # which would end the statement
            # Not as bytes, which SQLite would take to be in the file's own encoding.
            pieces = map(self.text_literal, value.split("\0"))
            return f"({' || char(0) || '.join(pieces)})"
        return super().text_literal(value)

    def number(self, column: Column, sql: str) -> str:
        # CAST alone would make 'abc' 0.
        otherwise = f" ELSE {self.epoch_seconds(sql)}" if column.kind in _DATED else ""
        return f"CASE WHEN typeof({sql}) IN ('integer', 'real') THEN {sql} + 0.0{otherwise} END"

    def recorded_type(self, column: Column) -> str:
        # Everywhere else a FLOAT has 32 bits.
        return "DOUBLE" if column.type_name == "FLOAT" else column.type_name

    def epoch_seconds(self, sql: str) -> str:
        # To milliseconds, which is as fine as SQLite's dates are.
        return f"round((julianday({sql}) - {_JULIAN_DAY_OF_1970}) * {_SECONDS_A_DAY}, 3)"

    def exact(self, column: Column, sql: str) -> str:
        # The plus changes no value, but hides the declared type from a connection's converters.
        return f"+{sql}"

    def key_literal(self, column: Column, value: object) -> str:
        return _exact_real(value) if isinstance(value, float) else self.literal(value)

    def selected(self, field: Field) -> str:
        if field.form is Form.TEXT:
            return super().selected(field)
        # Text in a column of numbers is passed through, so that it can be counted as unreadable.
        sql = self.quote(field.column.name)
        if field.form is Form.NUMBER and field.column.kind in _DATED:
            return f"coalesce({self.number(field.column, sql)}, {sql})"
        return self.exact(field.column, sql)


def _exact_real(value: float) -> str:
    """An integer times a power of two, as SQLite may read decimal digits a little wrong."""
    if math.isinf(value):
        return "9e999" if value > 0 else "-9e999"
    fraction, exponent = math.frexp(value)
    sql = f"{int(math.ldexp(fraction, _MANTISSA_BITS))} * 1.0"
    operator = "*" if exponent > _MANTISSA_BITS else "/"
    whole_shifts, rest = divmod(abs(exponent - _MANTISSA_BITS), _MOST_SHIFT)
    for shift in [_MOST_SHIFT] * whole_shifts + [rest]:
        sql += f" {operator} {1 << shift}"
    return f"({sql})"
