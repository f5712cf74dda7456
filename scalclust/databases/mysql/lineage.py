"""What a source reads in MySQL and MariaDB.

MariaDB keeps no list of what a view uses, and a plan shows aliases and leaves tables out. So the
definitions are read. The server has rewritten those of views, with every name in full.
"""

from functools import cached_property

from scalclust.databases.lineage import Lineage, Place
from scalclust.databases.mentions import Mentions, Name, Syntax
from scalclust.databases.mysql.view_text import create_statement
from scalclust.databases.relation import RelationName
from scalclust.errors import WriteError

# A comment that begins /*! is run. Double quotes may hold a name, depending on the SQL mode.
SYNTAX = Syntax(
    comment=r"--\s[^\n]*|#[^\n]*|/\*M?!\d*|/\*.*?\*/|\*/",
    string=r"'(?:[^'\\]|''|\\.)*'",
    quoted=r'`(?:[^`]|``)*`|"(?:[^"\\]|""|\\.)*"',
)
_MERGE_ENGINE = "mrg_myisam"
_REMOTE_ENGINES = ("federated", "connect", "spider", "oqgraph")
_SERVERS_SCHEMAS = ("information_schema", "performance_schema")


class MySQLLineage(Lineage):
    @cached_property
    def _followed_functions(self) -> set[Place]:
        return set()

    @cached_property
    def _ignores_case(self) -> bool:
        return bool(self.ask("SELECT @@lower_case_table_names")[0][0])

    def follow_relation(self, named: RelationName) -> None:
        self._follow_table(named.schema, named.name)

    def follow_select(self, select: str) -> None:
        ((schema,),) = self.ask("SELECT DATABASE()")
        self._follow_text(select, schema)

    def holders(self, target: RelationName) -> set[Place]:
        below = MySQLLineage(self.writer)
        if target.is_table:
            below.follow_relation(target)
        return below.read | {self._place(target.schema, target.name)}

    def _place(self, schema: str | None, name: str) -> Place:
        if self._ignores_case:
            return (schema or "").lower(), name.lower()
        return schema, name

    def _follow_text(self, sql: str, schema: str | None, *, is_view: bool = False) -> None:
        mentions = Mentions(sql, SYNTAX)
        for name in mentions.relations:
            if name[0].keyword != "dual":
                self._follow_table(*_qualified(name, schema))
        for name in dict.fromkeys(mentions.calls):
            # In a view, the server quotes the names of stored functions and no others.
            is_stored = len(name) > 1 or name[0].kind == "quoted"
            if is_stored or not is_view:
                self._follow_function(*_qualified(name, schema), is_stored=is_stored)

    def _follow_table(self, schema: str | None, name: str) -> None:
        place = self._place(schema, name)
        if place in self.read or (schema or "").lower() in _SERVERS_SCHEMAS:
            return
        self.read.add(place)
        is_it = f"table_schema = {self.literal(schema)} AND table_name = {self.literal(name)}"
        rows = self.ask(f"SELECT table_type, engine FROM information_schema.tables WHERE {is_it}")
        if not rows:
            self.unseen.append(f"this user may not see {name} (grant SELECT and SHOW VIEW on it)")
            return
        kind, engine = (str(each).lower() for each in rows[0])
        if kind == "view":
            rows = self.ask(f"SELECT view_definition FROM information_schema.views WHERE {is_it}")
            if rows and rows[0][0]:
                ((listed,),) = rows
                view = self.writer.dialect.qualified(schema, name)
                text = create_statement(self.writer, view, listed) or listed
                self._follow_text(text, schema, is_view=True)
            else:
                self.unseen.append(f"the definition of {name} is hidden (grant SHOW VIEW on it)")
        elif engine == _MERGE_ENGINE:
            self._follow_merged(schema, name)
        elif engine in _REMOTE_ENGINES:
            self.unseen.append(f"{name} is a {engine.upper()} table")

    def _follow_merged(self, schema: str | None, name: str) -> None:
        table = self.writer.dialect.qualified(schema, name)
        try:
            ((_, created),) = self.ask(f"SHOW CREATE TABLE {table}")
        except WriteError:
            created = ""
        _, found, members = created.rpartition(" UNION=")
        if found:
            self._follow_text(f"FROM {members}", schema)
        else:
            self.unseen.append(f"the tables that {name} merges are hidden")

    def _follow_function(self, schema: str | None, name: str, *, is_stored: bool) -> None:
        if (schema, name) in self._followed_functions:
            return
        self._followed_functions.add((schema, name))
        rows = self.ask(
            "SELECT routine_definition FROM information_schema.routines "
            f"WHERE routine_schema = {self.literal(schema)} AND routine_name = {self.literal(name)}"
        )
        bodies = [body for (body,) in rows]
        if not all(bodies) or (is_stored and not bodies):
            self.unseen.append(f"the definition of the function {name} is hidden from this user")
        for body in filter(None, bodies):
            self._follow_text(body, schema)
            if Mentions(body, SYNTAX).has_keyword("call"):
                self.unseen.append(f"the function {name} calls a procedure")


def _qualified(name: Name, default_schema: str | None) -> Place:
    return (name[-2].text if len(name) > 1 else default_schema), name[-1].text
