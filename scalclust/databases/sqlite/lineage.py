"""What a source reads in SQLite.

The compiled program tells which tables are opened. It knows no views, and leaves out a table whose
columns go unused, so the definitions are read too. The authorizer is not asked: it misses a table
that is joined by USING, and setting one would remove that of a borrowed connection.
"""

from functools import cached_property

from scalclust.databases.lineage import Lineage
from scalclust.databases.mentions import Mentions, Syntax
from scalclust.databases.relation import RelationName

SYNTAX = Syntax(
    string=r"'(?:[^']|'')*'", quoted=r'"(?:[^"]|"")*"|`(?:[^`]|``)*`|\[[^\]]*\]', has_in_table=True
)
_SELF_CONTAINED_MODULES = ("rtree", "rtree_i32", "geopoly", "dbstat", "csv")
_TEXT_MODULES = ("fts3", "fts4", "fts5")
_VOCABULARY_MODULES = ("fts4aux", "fts5vocab")
# The endings of the ordinary tables in which a virtual one keeps its rows.
_SHADOWS = (
    *("content", "data", "idx", "docsize", "config", "segments", "segdir", "stat"),
    *("node", "parent", "rowid"),
)


class SQLiteLineage(Lineage):
    @cached_property
    def _files(self) -> dict[str, tuple[int, str]]:
        """By schema, its number and its file."""
        listed = self.ask("PRAGMA database_list")
        return {name.lower(): (number, path) for number, name, path in listed}

    def _own_name(self, schema: str) -> str:
        """The main file may also be attached under another name."""
        _, path = self._files[schema]
        return "main" if path and path == self._files["main"][1] else schema

    def follow_relation(self, named: RelationName) -> None:
        self._follow("main", named.name)
        if not named.is_table:
            self._follow_program(f"SELECT * FROM {self.writer.sql(named)}")

    def follow_select(self, select: str) -> None:
        self._follow_text(select, None)
        self._follow_program(select)

    def _follow_program(self, select: str) -> None:
        schemas = {number: name for name, (number, _) in self._files.items()}
        program = self.writer.database.execute(f"EXPLAIN {select}")
        opened = {(page, file) for _, step, _, page, file, *_ in program if step == "OpenRead"}
        for page, file in opened:
            master = f"{self.writer.quote(schemas[file])}.sqlite_master"
            for (name,) in self.ask(f"SELECT tbl_name FROM {master} WHERE rootpage = {page}"):
                self._follow(schemas[file], name)

    def _follow_text(self, sql: str, schema: str | None) -> None:
        mentions = Mentions(sql, SYNTAX)
        for name in mentions.relations:
            self._follow(name[0].text.lower() if len(name) > 1 else schema, name[-1].text)
        for name in mentions.calls:
            self._follow(schema, name[-1].text, only_virtual=True)

    def _follow(self, schema: str | None, written: str, *, only_virtual: bool = False) -> None:
        """With no schema, the first that has the name. A virtual table can be called."""
        for each in [schema] if schema else ["temp", *self._files]:
            if each not in self._files:
                continue
            rows = self.ask(
                f"SELECT name, type, rootpage, sql FROM {self.writer.quote(each)}.sqlite_master "
                f"WHERE type IN ('table', 'view') AND name = {self.literal(written)} COLLATE NOCASE"
            )
            if not rows:
                continue
            ((name, kind, page, sql),) = rows
            is_virtual = kind == "table" and not page
            place = (self._own_name(each), name)
            if place in self.read or (only_virtual and not is_virtual):
                return
            self.read.add(place)
            if is_virtual:
                self._follow_virtual(each, name, sql)
            elif kind == "view":
                self._follow_text(sql, None if each == "temp" else each)
            return

    def _follow_virtual(self, schema: str, name: str, sql: str) -> None:
        tokens = SYNTAX.tokens(sql)
        start = [token.keyword for token in tokens].index("using") + 1
        module, *arguments = (token.text for token in tokens[start:])
        for ending in _SHADOWS:
            self._follow(schema, f"{name}_{ending}")
        if module.lower() in _TEXT_MODULES:
            for option, sign, value in zip(arguments, arguments[1:], arguments[2:], strict=False):
                if (option.lower(), sign) == ("content", "="):
                    self._follow(schema, value)
        elif module.lower() in _VOCABULARY_MODULES:
            for argument in arguments:
                self._follow(None, argument, only_virtual=True)
        elif module.lower() not in _SELF_CONTAINED_MODULES:
            self.unseen.append(f"{name} is a virtual table of the module {module}")
