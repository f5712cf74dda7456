"""What hangs on a table in SQLite. Some of it shows only in the text of its CREATE TABLE."""

import re
from collections.abc import Iterator
from itertools import groupby

from scalclust.databases.dependents import Definition
from scalclust.databases.inspector import ForeignKey, Inspector, StoredColumn
from scalclust.databases.relation import RelationName
from scalclust.databases.sqlite.label_marks import LABEL_DEFAULT
from scalclust.databases.sqlite.lineage import SYNTAX

_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`|\[[^\]]*\]"""
_QUOTED_OR_COMMENT = re.compile(rf"{_QUOTED}|/\*(.*?)\*/|--([^\n]*)", re.DOTALL)
_CLAUSES = re.compile(r"\b(CHECK|COLLATE|UNIQUE|REFERENCES|AUTOINCREMENT|STRICT|VIRTUAL)\b", re.I)
_CONFLICT_CLAUSE = re.compile(r"\bON\s+CONFLICT\b", re.IGNORECASE)


class SQLiteInspector(Inspector):
    syntax = SYNTAX

    def stored_sql(self, name: str) -> str:
        """The statement that created a table, view or index, or nothing if there is none."""
        rows = self.ask(f"SELECT sql FROM sqlite_master WHERE name = {self.literal(name)}")
        return str(rows[0][0]) if rows else ""

    def _bare_sql(self, table: RelationName) -> str:
        """Without quoted names, strings and comments, in which any word may stand."""
        return _QUOTED_OR_COMMENT.sub(" ", self.stored_sql(table.name))

    def is_strict(self, table: RelationName) -> bool:
        options = self._bare_sql(table).rpartition(")")[2]
        return "STRICT" in options.upper()

    def resolves_conflicts(self, table: RelationName) -> bool:
        """Whether a constraint says what to do instead of failing, such as delete another row."""
        return bool(_CONFLICT_CLAUSE.search(self._bare_sql(table)))

    def comment(self, table: RelationName) -> str:
        """The comments in its CREATE TABLE, but for the mark of a label column."""
        sql = self.stored_sql(table.name).replace(LABEL_DEFAULT, "NULL")
        matches = _QUOTED_OR_COMMENT.finditer(sql)
        comments = [match[1] or match[2] for match in matches]
        return " ".join(comment.strip() for comment in comments if comment)

    def columns(self, table: RelationName) -> list[StoredColumn]:
        rows = self.ask(
            "SELECT name, `notnull`, dflt_value IS NOT NULL OR hidden > 1, dflt_value "
            f"FROM pragma_table_xinfo({self.literal(table.name)}) WHERE hidden <> 1"
        )
        # No pragma tells a generated column's expression, so each is given those of them all.
        expressions = " ".join(_expressions(self.stored_sql(table.name)))
        found = []
        for name, is_required, has_default, default in rows:
            sql = default or (expressions if has_default else "")
            found.append(StoredColumn(name, bool(is_required), bool(has_default), "", sql))
        return found

    def table_of_index(self, table: RelationName, name: str) -> str | None:
        rows = self.ask(f"SELECT tbl_name FROM sqlite_master WHERE name = {self.literal(name)}")
        return str(rows[0][0]) if rows else None

    def foreign_keys_to(self, table: RelationName) -> list[ForeignKey]:
        """SQLite enforces none unless a connection asks it to, so none blocks a delete."""
        rows = self.ask(
            "SELECT m.name, k.id, k.`from`, k.`to` "
            "FROM sqlite_master AS m, pragma_foreign_key_list(m.name) AS k "
            f"WHERE m.type = 'table' AND k.`table` = {self.literal(table.name)} COLLATE NOCASE "
            "ORDER BY m.name, k.id, k.seq"
        )
        found = []
        for (child, _), parts in groupby(rows, key=lambda row: row[:2]):
            _, _, columns, referenced = zip(*parts, strict=True)
            if None in referenced:  # it names no columns, and so means the primary key
                referenced = self.writer.database.primary_key(table)
            found.append(ForeignKey(RelationName("main", child, True), columns, referenced, False))
        return found

    def _objects_on(self, table: RelationName, kind: str) -> list[str]:
        rows = self.ask(
            f"SELECT name FROM sqlite_master WHERE type = '{kind}' AND sql IS NOT NULL "
            f"AND tbl_name = {self.literal(table.name)} COLLATE NOCASE"
        )
        return [name for (name,) in rows]

    def triggers(self, table: RelationName) -> list[str]:
        return self._objects_on(table, "trigger")

    def attachments(self, table: RelationName, own_indexes: set[str]) -> list[str]:
        indexes = [name for name in self._objects_on(table, "index") if name not in own_indexes]
        clauses = {word.upper() for word in _CLAUSES.findall(self._bare_sql(table))}
        found = [f"the index {name}" for name in indexes]
        found += [f"its {word} clause" for word in sorted(clauses)]
        return found + [f"the virtual table {name}" for name in self._virtual_tables_on(table)]

    def _virtual_tables_on(self, table: RelationName) -> list[str]:
        """Such as a text index, which names its content's table, and keeps its own in NAME_*."""
        rows = self.ask("SELECT name, sql FROM sqlite_master WHERE sql LIKE 'CREATE VIRTUAL %'")
        content = re.compile(rf"\bcontent\s*=\s*\W?{re.escape(table.name)}(?!\w)", re.IGNORECASE)
        owner = table.name.rpartition("_")[0]
        is_ours = self.writer.is_label_table(table)
        return [
            name for name, sql in rows if content.search(sql) or (name == owner and not is_ours)
        ]

    def definitions(self) -> list[Definition]:
        rows = self.ask(
            "SELECT type, 'main', name, sql, iif(type = 'trigger', tbl_name, '') FROM "
            "(SELECT * FROM sqlite_master UNION ALL SELECT * FROM sqlite_temp_master) "
            "WHERE type IN ('view', 'trigger')"
        )
        return [Definition(*row) for row in rows]


def _expressions(create_table: str) -> Iterator[str]:
    """What stands in the parentheses of each AS (...)."""
    for start in re.finditer(r"\bAS\s*(?=\()", create_table, re.IGNORECASE):
        rest = create_table[start.end() :]
        depth = 0
        for part in re.finditer(rf"{_QUOTED}|[()]", rest):
            depth += {"(": 1, ")": -1}.get(part[0], 0)
            if not depth:
                yield rest[: part.end()]
                break
