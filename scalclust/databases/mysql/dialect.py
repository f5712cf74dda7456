"""SQL text for MySQL and MariaDB."""

from scalclust.databases.dialect import FlagsAreIntegers
from scalclust.table import Column, Field, Form, Kind


class MySQLDialect(FlagsAreIntegers):
    name = "mysql"
    double = "DOUBLE"
    string = "CHAR CHARACTER SET utf8mb4"
    quote_mark = "`"

    def text_literal(self, value: str) -> str:
        # A backslash means different things in different SQL modes; hex means one thing.
        if "\\" in value or "\0" in value:
            return f"_utf8mb4 {self.bytes_literal(value.encode())}"
        return super().text_literal(value)

    def number(self, column: Column, sql: str) -> str:
        if column.kind in (Kind.DATE, Kind.TIMESTAMP):
            return self.epoch_seconds(sql)
        # Adding a double makes a double, even on a server too old to CAST to one.
        return sql if column.type_name == "double" else f"({sql} + 0e0)"

    def epoch_seconds(self, sql: str) -> str:
        # NULL for a zero date.
        return f"(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', {sql}) / 1e6)"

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
        return super().text(column, sql)
