"""What hangs on a table in MySQL and MariaDB.

information_schema hides what the account has no rights on, and does not say that it does. Where
that can be found out, what cannot be seen is counted as being there.
"""

from itertools import groupby, takewhile
from typing import Any

from scalclust.databases.dependents import Definition
from scalclust.databases.inspector import ForeignKey, Inspector, StoredColumn
from scalclust.databases.label_shape import CLUSTER_ID
from scalclust.databases.mysql.lineage import SYNTAX
from scalclust.databases.relation import RelationName

# The primary key of a table of ours that has no other, for servers that require one.
ROW_NUMBER = "scalclust_row"
_SERVERS_SCHEMAS = "('information_schema', 'performance_schema', 'mysql', 'sys')"
_ACCOUNT = (
    "CONCAT('''', SUBSTRING_INDEX(CURRENT_USER(), '@', 1), '''@''', "
    "SUBSTRING_INDEX(CURRENT_USER(), '@', -1), '''')"
)


class MySQLInspector(Inspector):
    syntax = SYNTAX

    def _listed(
        self, table: RelationName, wanted: str, listing: str, more: str = ""
    ) -> list[tuple[Any, ...]]:
        """The rows about the table in a table of information_schema."""
        schema, name = map(self.literal, (table.schema, table.name))
        return self.ask(
            f"SELECT {wanted} FROM information_schema.{listing} "
            f"WHERE table_schema = {schema} AND table_name = {name} {more}"
        )

    def comment(self, table: RelationName) -> str:
        rows = self._listed(table, "table_comment", "tables")
        return str(rows[0][0] or "") if rows else ""

    def columns(self, table: RelationName) -> list[StoredColumn]:
        # MariaDB shows "no default" as the word NULL. A key that was copied from an AUTO_INCREMENT
        # column, as earlier releases copied it, has the default 0 by no one's choice.
        has_default = (
            "extra NOT IN ('', 'INVISIBLE') OR coalesce(column_default, 'NULL') <> 'NULL' "
            "AND NOT (column_key = 'PRI' AND column_default = '0')"
        )
        default = "coalesce(nullif(generation_expression, ''), column_default, '')"
        wanted = f"column_name, is_nullable = 'NO', {has_default}, column_comment, {default}"
        rows = self._listed(table, wanted, "columns", "ORDER BY ordinal_position")
        return [
            StoredColumn(name, bool(is_required), bool(is_filled), comment, sql)
            for name, is_required, is_filled, comment, sql in rows
            if name != ROW_NUMBER
        ]

    def self_updating_columns(self, table: RelationName) -> list[str]:
        """Those with ON UPDATE CURRENT_TIMESTAMP."""
        rows = self._listed(table, "column_name", "columns", "AND extra LIKE '%on update%'")
        return [name for (name,) in rows]

    def unique_keys(self, table: RelationName) -> dict[str, list[str]]:
        """By index, the columns of those that allow no NULL. The primary key is first."""
        order = "ORDER BY index_name <> 'PRIMARY', index_name, seq_in_index"
        wanted = "index_name, column_name, nullable = 'YES' OR index_type <> 'BTREE'"
        rows = self._listed(table, wanted, "statistics", f"AND NOT non_unique {order}")
        keys = {}
        for index, parts in groupby(rows, key=lambda row: row[0]):
            _, columns, are_unfit = zip(*parts, strict=True)
            if not any(are_unfit):
                keys[index] = list(columns)
        return keys

    def table_of_index(self, table: RelationName, name: str) -> str | None:
        return table.name if (name,) in self._listed(table, "index_name", "statistics") else None

    def has_transactions(self, table: RelationName) -> bool:
        # Aria claims to have transactions, but cannot roll back. It has no savepoints.
        engines = "SELECT engine FROM information_schema.engines WHERE savepoints = 'YES'"
        return bool(self._listed(table, "1", "tables", f"AND engine IN ({engines})"))

    def foreign_keys_to(self, table: RelationName) -> list[ForeignKey]:
        schema, name = map(self.literal, (table.schema, table.name))
        rows = self.ask(
            "SELECT table_schema, table_name, constraint_name, column_name, referenced_column_name "
            f"FROM information_schema.key_column_usage WHERE referenced_table_schema = {schema} "
            f"AND referenced_table_name = {name} ORDER BY 1, 2, 3, ordinal_position"
        )
        found = []
        for (child_schema, child_name, constraint), parts in groupby(rows, key=lambda row: row[:3]):
            *_, columns, referenced = zip(*parts, strict=True)
            child = RelationName(child_schema, child_name, is_table=True)
            blocks = self._blocks_deletes(child, constraint)
            found.append(ForeignKey(child, columns, referenced, blocks))
        return found

    def _blocks_deletes(self, child: RelationName, constraint: str) -> bool:
        rows = self.ask(
            "SELECT 1 FROM information_schema.referential_constraints "
            f"WHERE constraint_schema = {self.literal(child.schema)} "
            f"AND table_name = {self.literal(child.name)} "
            f"AND constraint_name = {self.literal(constraint)} "
            "AND delete_rule IN ('RESTRICT', 'NO ACTION')"
        )
        return bool(rows)

    def triggers(self, table: RelationName) -> list[str]:
        rows = self.ask(
            "SELECT trigger_name FROM information_schema.triggers "
            f"WHERE event_object_schema = {self.literal(table.schema)} "
            f"AND event_object_table = {self.literal(table.name)}"
        )
        return [name for (name,) in rows]

    def attachments(self, table: RelationName, own_indexes: set[str]) -> list[str]:
        """Grants go by name here, so they outlive the table."""
        ours = own_indexes | {"PRIMARY", *self._unnamed_key_index(table)}
        indexes = self._listed(table, "DISTINCT index_name", "statistics")
        found = [f"the index {name}" for (name,) in indexes if name not in ours]
        constraints = self._listed(
            table, "constraint_name", "table_constraints", "AND constraint_type <> 'PRIMARY KEY'"
        )
        found += [f"the constraint {name}" for (name,) in constraints]
        ((kind, options),) = self._listed(table, "table_type, create_options", "tables")
        if kind != "BASE TABLE":
            found.append(f"its being {kind.lower()}")
        if options:
            found.append(f"its options ({options})")
        if not self._sees_triggers(table):
            found.append("any triggers, which this account cannot see without the TRIGGER right")
        return found

    def _unnamed_key_index(self, table: RelationName) -> list[str]:
        """Version 0.1 gave a key too long for a primary key an index with no name of its own."""
        names = [column.name for column in self.columns(table)]
        parts = self._listed(
            table,
            "column_name, sub_part",
            "statistics",
            f"AND index_name = {self.literal(names[0])} AND non_unique ORDER BY seq_in_index",
        )
        key = list(takewhile(lambda name: name != CLUSTER_ID, names))
        is_on_key = [name for name, _ in parts] == key
        return names[:1] if is_on_key and any(prefix for _, prefix in parts) else []

    def _sees_triggers(self, table: RelationName) -> bool:
        schema, name = map(self.literal, (table.schema, table.name))
        scopes = {
            "user_privileges": "true",
            "schema_privileges": f"{schema} LIKE table_schema",
            "table_privileges": f"table_schema = {schema} AND table_name = {name}",
        }
        return any(
            self.ask(
                f"SELECT 1 FROM information_schema.{listing} WHERE grantee = {_ACCOUNT} "
                f"AND privilege_type = 'TRIGGER' AND {scope}"
            )
            for listing, scope in scopes.items()
        )

    def definitions(self) -> list[Definition]:
        listings = [
            ("'view'", "table_schema", "table_name", "view_definition", "views"),
            ("'routine'", "routine_schema", "routine_name", "routine_definition", "routines"),
            ("'trigger'", "trigger_schema", "trigger_name", "action_statement", "triggers"),
            ("'event'", "event_schema", "event_name", "event_definition", "events"),
        ]
        found = []
        for kind, schema, name, text, listing in listings:
            table = "event_object_table" if listing == "triggers" else "''"
            rows = self.ask(
                f"SELECT {kind}, {schema}, {name}, COALESCE({text}, ''), {table} "
                f"FROM information_schema.{listing} WHERE {schema} NOT IN {_SERVERS_SCHEMAS}"
            )
            found += [Definition(*row) for row in rows]
        return found
