"""SQL text for SQLite."""

from scalclust.databases.dialect import FlagsAreIntegers
from scalclust.table import Column, Field, Form, Kind

_DATED = (Kind.DATE, Kind.TIMESTAMP)
_JULIAN_DAY_OF_1970 = 2440587.5
_SECONDS_A_DAY = 86400.0


class SQLiteDialect(FlagsAreIntegers):
    name = "sqlite"
    double = "REAL"
    string = "TEXT"
    # A mistyped name in double quotes would silently be a string.
    quote_mark = "`"

    def text_literal(self, value: str) -> str:
        if "\0" in value:  # which would end the statement
            return f"CAST({self.bytes_literal(value.encode())} AS TEXT)"
        return super().text_literal(value)

    def number(self, column: Column, sql: str) -> str:
        # CAST alone would make 'abc' 0.
        otherwise = f" ELSE {self.epoch_seconds(sql)}" if column.kind in _DATED else ""
        return f"CASE WHEN typeof({sql}) IN ('integer', 'real') THEN {sql} + 0.0{otherwise} END"

    def epoch_seconds(self, sql: str) -> str:
        # To milliseconds, which is as fine as SQLite's dates are.
        return f"round((julianday({sql}) - {_JULIAN_DAY_OF_1970}) * {_SECONDS_A_DAY}, 3)"

    def selected(self, field: Field) -> str:
        if field.form is not Form.NUMBER:
            return super().selected(field)
        # Text in a column of numbers is passed through, so that it can be counted as unreadable.
        sql = self.quote(field.column.name)
        if field.column.kind in _DATED:
            return f"coalesce({self.number(field.column, sql)}, {sql})"
        return sql
