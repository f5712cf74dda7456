"""SQL text for DuckDB."""

from scalclust.databases.dialect import Dialect
from scalclust.table import Column, Field, Form, Kind


class DuckDBDialect(Dialect):
    name = "duckdb"
    double = "DOUBLE"
    string = "VARCHAR"

    def bytes_literal(self, value: bytes) -> str:
        return f"unhex('{value.hex()}')"

    def text_literal(self, value: str) -> str:
        if "\0" not in value:
            return super().text_literal(value)
        # A NUL would end the statement.
        parts = [self.text_literal(part) for part in value.split("\0")]
        return "(" + " || chr(0) || ".join(parts) + ")"

    def number(self, column: Column, sql: str) -> str:
        if column.kind is Kind.VECTOR:
            return f"CAST({sql} AS DOUBLE[])"
        return super().number(column, sql)

    def epoch_seconds(self, sql: str) -> str:
        return f"epoch({sql})"

    def can_cut_by(self, column: Column) -> bool:
        # An ENUM sorts by its number, but compares with a literal as text.
        return not column.type_name.startswith("ENUM")

    def exact(self, column: Column, sql: str) -> str:
        # Python has no nanoseconds.
        return self.text(column, sql) if column.kind is Kind.TIMESTAMP else sql

    def selected(self, field: Field) -> str:
        if field.form is Form.NUMBER and field.column.type_name.startswith(("FLOAT[", "DOUBLE[")):
            return self.quote(field.column.name)  # widened as it is copied, which is quicker
        if field.form is Form.INTEGER:
            return f"CAST({super().selected(field)} AS BIGINT)"
        return super().selected(field)
