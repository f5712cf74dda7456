"""What hangs on a table in PostgreSQL. Nearly all of it is listed in pg_depend."""

from collections.abc import Collection
from typing import Any

from scalclust.databases.dependents import Definition
from scalclust.databases.inspector import ForeignKey, Inspector, StoredColumn
from scalclust.databases.postgresql.partitions import with_tree
from scalclust.databases.relation import RelationName


class PostgreSQLInspector(Inspector):
    def oid(self, named: RelationName) -> str:
        return f"to_regclass({self.literal(self.writer.sql(named))})"

    def about(self, named: RelationName, sql: str) -> Any:
        """An expression on the relation's row of pg_class, or None if it does not exist."""
        rows = self.ask(f"SELECT {sql} FROM pg_class WHERE oid = {self.oid(named)}")
        return rows[0][0] if rows else None

    def comment(self, table: RelationName) -> str:
        return str(self.about(table, "obj_description(oid, 'pg_class')") or "")

    def columns(self, table: RelationName) -> list[StoredColumn]:
        rows = self.ask(
            "SELECT attname, attnotnull, atthasdef OR attidentity <> '', "
            "coalesce(col_description(attrelid, attnum), ''), "
            "coalesce(pg_get_expr(adbin, adrelid), '') FROM pg_attribute "
            "LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum "
            f"WHERE attrelid = {self.oid(table)} AND attnum > 0 AND NOT attisdropped "
            "ORDER BY attnum"
        )
        return [StoredColumn(*row) for row in rows]

    def table_of_index(self, table: RelationName, name: str) -> str | None:
        index = self.oid(RelationName(table.schema, name, is_table=False))
        rows = self.ask(
            "SELECT relname FROM pg_index JOIN pg_class ON oid = indrelid "
            f"WHERE indexrelid = {index}"
        )
        return str(rows[0][0]) if rows else None

    def foreign_keys_to(self, table: RelationName) -> list[ForeignKey]:
        """One to a partitioned table points at each of its partitions."""
        columns = _names_of("conrelid", "conkey")
        referenced = _names_of("confrelid", "confkey")
        rows = self.ask(
            f"{self._tree(table)} SELECT nspname, relname, {columns}, {referenced}, "
            "confdeltype IN ('a', 'r') FROM pg_constraint JOIN pg_class c ON c.oid = conrelid "
            "JOIN pg_namespace n ON n.oid = relnamespace "
            "WHERE contype = 'f' AND conparentid = 0 AND confrelid IN (SELECT id FROM tree "
            f"UNION SELECT relid FROM pg_partition_ancestors({self.oid(table)}))"
        )
        return [
            ForeignKey(RelationName(schema, name, True), tuple(ours), tuple(theirs), blocks)
            for schema, name, ours, theirs, blocks in rows
        ]

    def triggers(self, table: RelationName) -> list[str]:
        """And rules, which can do the same."""
        rows = self.ask(
            f"{self._tree(table)} SELECT tgname FROM pg_trigger JOIN tree ON tgrelid = id "
            "WHERE NOT tgisinternal "
            f"UNION SELECT rulename FROM pg_rewrite WHERE ev_class = {self.oid(table)}"
        )
        return [name for (name,) in rows]

    def attachments(self, table: RelationName, own_indexes: set[str]) -> list[str]:
        """The table itself is never dropped here, so its owner, grants and options are safe."""
        oid = self.oid(table)
        own = ", ".join(self.literal(name) for name in own_indexes)
        rows = self.ask(
            "SELECT DISTINCT pg_describe_object(classid, objid, 0) FROM pg_depend "
            f"WHERE refclassid = 'pg_class'::regclass AND refobjid = {oid} "
            # An internal object of the table as a whole is its row type or its TOAST table.
            "AND NOT (deptype = 'i' AND refobjsubid = 0) "
            "AND classid NOT IN ('pg_attrdef'::regclass, 'pg_trigger'::regclass) "
            "AND NOT (classid = 'pg_publication_rel'::regclass AND refobjsubid = 0) "
            "AND NOT (classid = 'pg_class'::regclass "
            f"AND objid IN (SELECT oid FROM pg_class WHERE relname IN ({own}))) "
            "AND NOT (classid = 'pg_constraint'::regclass AND objid IN "
            f"(SELECT oid FROM pg_constraint WHERE contype IN ('p', 'n') OR confrelid = {oid})) "
            "UNION ALL SELECT 'grants on its column ' || attname FROM pg_attribute "
            f"WHERE attrelid = {oid} AND NOT attisdropped AND attacl IS NOT NULL "
            "UNION ALL SELECT 'parent table ' || inhparent::regclass::text FROM pg_inherits "
            f"WHERE inhrelid = {oid} "
            "UNION ALL SELECT 'replica identity or CLUSTER setting on ' || indexrelid::regclass "
            f"FROM pg_index WHERE indrelid = {oid} AND (indisreplident OR indisclustered)"
        )
        return _in_words(rows)

    def definitions(self) -> list[Definition]:
        """Functions whose body is text. The server itself knows what all else depends on."""
        rows = self.ask(
            "SELECT 'function', NULL, proname, prosrc, coalesce(relname, '') FROM pg_proc p "
            "JOIN pg_language l ON l.oid = prolang JOIN pg_namespace n ON n.oid = pronamespace "
            "LEFT JOIN (pg_trigger JOIN pg_class c ON c.oid = tgrelid) "
            "ON tgfoid = p.oid WHERE lanname IN ('sql', 'plpgsql') AND prosrc <> '' "
            "AND nspname NOT IN ('pg_catalog', 'information_schema')"
        )
        return [Definition(*row) for row in rows]

    def users_of(self, table: RelationName, columns: Collection[str]) -> list[str]:
        return self.tied_to(table, columns) + super().users_of(table, columns)

    def tied_to(self, table: RelationName, columns: Collection[str]) -> list[str]:
        """In words, the views, rules and policies that use these columns."""
        if not columns:
            return []
        rows = self.ask(
            "SELECT DISTINCT pg_describe_object(classid, objid, 0) FROM pg_depend "
            "JOIN pg_attribute ON attrelid = refobjid AND attnum = refobjsubid "
            "WHERE classid IN ('pg_rewrite'::regclass, 'pg_policy'::regclass) "
            f"AND refclassid = 'pg_class'::regclass AND refobjid = {self.oid(table)} "
            f"AND attname IN ({', '.join(map(self.literal, columns))})"
        )
        return _in_words(rows)

    def functions_that_list_columns(self, table: RelationName) -> list[str]:
        """Those that return the table's row type, and have no * to fill it."""
        rows = self.ask(
            "SELECT proname FROM pg_proc JOIN pg_class c ON reltype = prorettype "
            f"WHERE c.oid = {self.oid(table)} AND strpos(prosrc, '*') = 0"
        )
        return [name for (name,) in rows]

    def heirs(self, table: RelationName) -> list[RelationName]:
        rows = self.ask(
            f"{self._tree(table)} SELECT nspname, relname FROM tree JOIN pg_class c ON c.oid = id "
            "JOIN pg_namespace n ON n.oid = relnamespace "
            f"WHERE id <> {self.oid(table)} AND NOT relispartition"
        )
        return [RelationName(schema, name, is_table=True) for schema, name in rows]

    def _tree(self, table: RelationName) -> str:
        """A WITH clause in which `tree` has the table and all that inherit from it."""
        return with_tree(self.oid(table))


def _in_words(described: list[tuple[Any, ...]]) -> list[str]:
    # A view depends on a table through its rule.
    return [f"the {words.removeprefix('rule _RETURN on ')}" for (words,) in described]


def _names_of(table: str, numbers: str) -> str:
    """SQL for the names of a constraint's columns, in its order."""
    return (
        f"ARRAY(SELECT attname::text FROM unnest({numbers}) WITH ORDINALITY AS k (number, place) "
        f"JOIN pg_attribute ON attrelid = {table} AND attnum = number ORDER BY place)"
    )
