"""SQL text for SQLite."""

from scalclust.databases.dialect import FlagsAreIntegers
from scalclust.table import Column, Field, Form, Kind


class SQLiteDialect(FlagsAreIntegers):
    name = "sqlite"
    double = "REAL"
    string = "TEXT"
    # A mistyped name in double quotes would silently be a string.
    quote_mark = "`"

    def text_literal(self, value: str) -> str:
        if "\0" in value:
            return f"CAST({self.bytes_literal(value.encode())} AS TEXT)"
        return super().text_literal(value)

    def number(self, column: Column, sql: str) -> str:
        # CAST alone would make 'abc' 0.
        dated = column.kind in (Kind.DATE, Kind.TIMESTAMP)
        otherwise = f" ELSE {self.epoch_seconds(sql)}" if dated else ""
        return f"CASE WHEN typeof({sql}) IN ('integer', 'real') THEN {sql} + 0.0{otherwise} END"

    def epoch_seconds(self, sql: str) -> str:
        return f"round((julianday({sql}) - 2440587.5) * 86400.0, 3)"

    def selected(self, field: Field) -> str:
        if field.form is not Form.NUMBER:
            return super().selected(field)
        # Text is passed through, to be counted.
        sql = self.quote(field.column.name)
        if field.column.kind in (Kind.DATE, Kind.TIMESTAMP):
            return f"coalesce({self.number(field.column, sql)}, {sql})"
        return sql
