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
        parts = [Dialect.text_literal(self, part) for part in value.split("\0")]
        return parts[0] if len(parts) == 1 else "(" + " || chr(0) || ".join(parts) + ")"

    def number(self, column: Column, sql: str) -> str:
        if column.kind is Kind.VECTOR:
            return f"CAST({sql} AS DOUBLE[])"
        return super().number(column, sql)

    def epoch_seconds(self, sql: str) -> str:
        return f"epoch({sql})"

    def can_cut_by(self, column: Column) -> bool:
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
