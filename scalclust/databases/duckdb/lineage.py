"""What a source reads in DuckDB.

The plan, before it is optimised, has every table, whatever macro or table function leads there.
It knows no views, so the definitions of views and macros are read too.
"""

import json
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from scalclust.databases.lineage import Lineage, Place
from scalclust.databases.mentions import Mentions, Syntax
from scalclust.databases.relation import RelationName

SYNTAX = Syntax()
_READ_BY_TEXT = {"query", "query_table"}


class DuckDBLineage(Lineage):
    @cached_property
    def _here(self) -> tuple[str, str]:
        """The current database and schema."""
        return self.ask("SELECT current_database(), current_schema()")[0]

    @cached_property
    def _relations(self) -> dict[Place, tuple[Place, str]]:
        """By its place in lower case, each one's own place and, for a view, its definition."""
        rows = self.ask(
            "SELECT schema_name, table_name, '' FROM duckdb_tables() "
            "WHERE database_name = current_database() UNION ALL "
            "SELECT schema_name, view_name, sql FROM duckdb_views() "
            "WHERE database_name = current_database() AND NOT internal"
        )
        return {(schema.lower(), name.lower()): ((schema, name), sql) for schema, name, sql in rows}

    @cached_property
    def _unread_macros(self) -> list[tuple[str, str]]:
        return self.ask(
            "SELECT lower(function_name), macro_definition FROM duckdb_functions() "
            "WHERE NOT internal AND macro_definition IS NOT NULL"
        )

    def follow_relation(self, named: RelationName) -> None:
        if named.is_table:
            self.read.add((named.schema, named.name))
        else:
            self.follow_select(f"SELECT * FROM {self.writer.sql(named)}")

    def follow_select(self, select: str) -> None:
        self._follow_text(select, self._here[1])
        ((text,),) = self.ask(
            f"SELECT json_serialize_plan({self.literal(select)}, optimize := false)"
        )
        plan = json.loads(text)
        if plan["error"]:  # not every step can be written out, but any can be explained
            self._follow_explained(select)
        for step in _objects(plan):
            if "table" in step and step.get("catalog") == self._here[0]:
                self.read.add((step["schema"], step["table"]))

    def captured_by(self, view: RelationName, select: str) -> list[Place]:
        """What the SELECT reads only as this view, whose schema is searched first."""
        schema = str(view.schema)
        as_view = DuckDBLineage(self.writer)
        place = (schema, view.name)
        as_view._relations = {(schema.lower(), view.name.lower()): (place, "")} | self._relations
        as_view._follow_text(select, schema)
        self._follow_text(select, self._here[1])
        return sorted(each for each in as_view.read - self.read if each[0] == schema)

    def _follow_explained(self, select: str) -> None:
        *_, (_, text) = self.writer.database.execute(f"EXPLAIN (FORMAT JSON) {select}")
        for step in _objects(json.loads(text)):
            if "Table" in step:
                self._follow_text(f"FROM {step['Table']}", self._here[1])

    def _follow_text(self, sql: str, schema: str) -> None:
        mentions = Mentions(sql, SYNTAX)
        for name in mentions.relations:
            self._follow([part.text.lower() for part in name], schema)
        if mentions.called:
            self._follow_macros(mentions, schema)
        if mentions.called & _READ_BY_TEXT:
            self._follow_strings(mentions, schema)

    def _follow_macros(self, mentions: Mentions, schema: str) -> None:
        for macro in [each for each in self._unread_macros if each[0] in mentions.called]:
            if macro in self._unread_macros:
                self._unread_macros.remove(macro)
                self._follow_text(macro[1], schema)
                if Mentions(macro[1], SYNTAX).called & _READ_BY_TEXT:
                    self._follow_strings(mentions, schema)

    def _follow_strings(self, mentions: Mentions, schema: str) -> None:
        """Any of them may be what `query` or `query_table` is given."""
        for token in mentions.tokens:
            if token.kind == "string":
                self._follow_text(f"FROM {token.text}", schema)

    def _follow(self, parts: list[str], schema: str) -> None:
        """A name in a view is looked for in the view's schema first."""
        *qualifiers, name = parts
        database, current = (each.lower() for each in self._here)
        if qualifiers[:-1] not in ([], [database]):
            return
        schemas = qualifiers[-1:]
        if qualifiers in ([], [database]):
            schemas += [schema.lower(), current, "main"]
        known = [(each, name) for each in schemas if (each, name) in self._relations]
        if not known:
            return
        place, definition = self._relations[known[0]]
        if place not in self.read:
            self.read.add(place)
            self._follow_text(definition, str(place[0]))


def _objects(value: Any) -> Iterator[dict[str, Any]]:
    """Every object in a JSON value."""
    pending = [value]
    while pending:
        each = pending.pop()
        if isinstance(each, dict):
            yield each
            pending += each.values()
        elif isinstance(each, list):
            pending += each
