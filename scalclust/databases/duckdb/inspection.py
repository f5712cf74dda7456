"""What hangs on a table in DuckDB."""

import re
from typing import Any

from scalclust.databases.dependents import Definition
from scalclust.databases.inspector import ForeignKey, Inspector, StoredColumn
from scalclust.databases.relation import RelationName

_HERE = "database_name = current_database()"


class DuckDBInspector(Inspector):
    home_schema = "main"

    def _listed(
        self, table: RelationName, wanted: str, listing: str, more: str = ""
    ) -> list[tuple[Any, ...]]:
        """The rows about the table in one of DuckDB's listings."""
        schema, name = map(self.literal, (table.schema, table.name))
        return self.ask(
            f"SELECT {wanted} FROM {listing}() WHERE {_HERE} "
            f"AND schema_name = {schema} AND table_name = {name} {more}"
        )

    def comment(self, table: RelationName) -> str:
        rows = self._listed(table, "comment", "duckdb_tables")
        return str(rows[0][0] or "") if rows else ""

    def columns(self, table: RelationName) -> list[StoredColumn]:
        wanted = (
            "column_name, NOT is_nullable, column_default IS NOT NULL, coalesce(comment, ''), "
            "coalesce(column_default, '')"
        )
        rows = self._listed(table, wanted, "duckdb_columns", "ORDER BY column_index")
        return [StoredColumn(*row) for row in rows]

    def table_of_index(self, table: RelationName, name: str) -> str | None:
        rows = self.ask(
            f"SELECT table_name FROM duckdb_indexes() WHERE {_HERE} "
            f"AND schema_name = {self.literal(table.schema)} AND index_name = {self.literal(name)}"
        )
        return str(rows[0][0]) if rows else None

    def is_indexed(self, table: RelationName, column: str) -> bool:
        mention = re.compile(rf"(?<!\w){re.escape(column)}(?!\w)", re.IGNORECASE)
        indexes = self._listed(table, "expressions", "duckdb_indexes")
        has_index = "AND constraint_type IN ('PRIMARY KEY', 'UNIQUE', 'FOREIGN KEY')"
        keys = self._listed(table, "constraint_column_names", "duckdb_constraints", has_index)
        return any(mention.search(str(text)) for (text,) in indexes) or any(
            column in names for (names,) in keys
        )

    def foreign_keys_to(self, table: RelationName) -> list[ForeignKey]:
        """They cannot cross schemas here, and they never cascade."""
        schema, name = map(self.literal, (table.schema, table.name))
        rows = self.ask(
            "SELECT table_name, constraint_column_names, referenced_column_names "
            f"FROM duckdb_constraints() WHERE {_HERE} "
            f"AND schema_name = {schema} AND lower(referenced_table) = lower({name})"
        )
        return [
            ForeignKey(RelationName(table.schema, child, True), tuple(ours), tuple(theirs), True)
            for child, ours, theirs in rows
        ]

    def triggers(self, table: RelationName) -> list[str]:
        return [name for (name,) in self._listed(table, "trigger_name", "duckdb_triggers")]

    def attachments(self, table: RelationName, own_indexes: set[str]) -> list[str]:
        """A primary key is among them, since our tables have none."""
        indexes = self._listed(table, "index_name", "duckdb_indexes")
        constraints = self._listed(
            table, "constraint_text", "duckdb_constraints", "AND constraint_type <> 'NOT NULL'"
        )
        found = [f"the index {name}" for (name,) in indexes if name not in own_indexes]
        return found + [f"the constraint {text}" for (text,) in constraints]

    def definitions(self) -> list[Definition]:
        rows = self.ask(
            "SELECT 'view', schema_name, view_name, sql, '' FROM duckdb_views() "
            f"WHERE {_HERE} AND NOT internal UNION ALL "
            "SELECT 'macro', schema_name, function_name, macro_definition, '' "
            f"FROM duckdb_functions() WHERE {_HERE} AND NOT internal "
            "AND macro_definition IS NOT NULL UNION ALL "
            "SELECT 'trigger', schema_name, trigger_name, sql, table_name "
            f"FROM duckdb_triggers() WHERE {_HERE}"
        )
        return [Definition(*row) for row in rows]
