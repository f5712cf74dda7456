"""What a source reads in PostgreSQL.

pg_depend knows it for views, policies and functions with a standard body. A query is made a view
for a moment, to be known in the same way. Only the text of other functions has to be read.
"""

from contextlib import suppress

from psycopg.pq import TransactionStatus

from scalclust.databases.lineage import Lineage, Place
from scalclust.databases.mentions import Mentions, Name, Syntax
from scalclust.databases.postgresql import errors
from scalclust.databases.postgresql.partitions import with_tree
from scalclust.databases.relation import RelationName
from scalclust.errors import SourceError, WriteError

_SYNTAX = Syntax()
_PROBE = "pg_temp.scalclust_lineage"
# Compiled functions that are given, as text, a query or a table to read.
_READ_BY_TEXT = (
    *("query_to_xml", "table_to_xml", "schema_to_xml", "database_to_xml", "cursor_to_xml"),
    *("ts_stat", "dblink", "crosstab", "connectby", "xpath_table"),
)
_RELATION, _FUNCTION, _OPERATOR = "pg_class", "pg_proc", "pg_operator"
_Object = tuple[str, int]  # its catalog, and its oid there


class PostgreSQLLineage(Lineage):
    def follow_relation(self, named: RelationName) -> None:
        self._walk([(_RELATION, self._oid(self.writer.sql(named)))])

    def follow_select(self, select: str) -> None:
        database = self.writer.database
        is_idle = database.connection.info.transaction_status == TransactionStatus.IDLE
        database.execute("BEGIN" if is_idle else "SAVEPOINT scalclust_lineage")
        try:
            database.execute(f"CREATE VIEW {_PROBE} AS SELECT 1 FROM ({select}) AS chosen")
            self._walk([(_RELATION, self._oid(_PROBE))])
            return
        except (SourceError, WriteError) as error:
            # Rights, a read-only session or an event trigger may forbid the view.
            if not errors.is_about_statement(error.__cause__):
                raise
        finally:
            with suppress(SourceError):
                database.execute("ROLLBACK" if is_idle else "ROLLBACK TO scalclust_lineage")
        self._walk(self._named_in(Mentions(select, _SYNTAX), "the query", any_schema=False))

    def holders(self, target: RelationName) -> set[Place]:
        rows = self.ask(
            f"{with_tree(self._oid(self.writer.sql(target)))} "
            "SELECT nspname, relname FROM tree JOIN pg_class c ON c.oid = id "
            "JOIN pg_namespace n ON n.oid = relnamespace"
        )
        return set(rows)

    def _oid(self, sql_name: str) -> int:
        ((oid,),) = self.ask(f"SELECT {self.literal(sql_name)}::regclass::oid")
        return int(oid)

    def _walk(self, start: list[_Object]) -> None:
        """A level at a time, since a table may have thousands of partitions."""
        seen: set[_Object] = set()
        level = set(start)
        while level:
            seen |= level
            relations, functions, operators = (
                "'{" + ",".join(str(oid) for kind, oid in level if kind == wanted) + "}'::oid[]"
                for wanted in (_RELATION, _FUNCTION, _OPERATOR)
            )
            found = self._under_relations(relations)
            if any(kind != _RELATION for kind, _ in level):
                found += self._under_functions(functions)
                found += self._needed_by(_OPERATOR, f"SELECT unnest({operators})")
            level = set(found) - seen

    def _needed_by(self, catalog: str, oids: str) -> list[_Object]:
        return self.ask(
            "SELECT relname::text, refobjid FROM pg_depend JOIN pg_class c ON c.oid = refclassid "
            f"WHERE classid = '{catalog}'::regclass AND objid IN ({oids}) AND deptype = 'n' "
            f"AND relname IN ('{_RELATION}', '{_FUNCTION}', '{_OPERATOR}')"
        )

    def _under_relations(self, oids: str) -> list[_Object]:
        rows = self.ask(
            "SELECT c.oid, nspname, relname, relkind::text, relrowsecurity FROM pg_class c "
            f"JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = ANY({oids})"
        )
        found = self.ask(
            f"SELECT '{_RELATION}', inhrelid FROM pg_inherits WHERE inhparent = ANY({oids})"
        )
        for oid, schema, name, kind, has_policies in rows:
            self.read.add((schema, name))
            if kind == "v" or (kind == "m" and not self.direct_only):
                found += self._under_view(oid)
            if kind == "f":
                found += self._under_foreign_table(oid, schema, name)
            if has_policies and not self.direct_only:
                for_reading = f"polrelid = {oid} AND polcmd IN ('r', '*')"
                policies = f"SELECT oid FROM pg_policy WHERE {for_reading}"
                found += self._needed_by("pg_policy", policies)
        return found

    def _under_view(self, oid: int) -> list[_Object]:
        ((definition,),) = self.ask(f"SELECT pg_get_viewdef({oid}::oid)")
        self._note_reading_by_text(Mentions(definition, _SYNTAX), "it")
        rule = f"SELECT oid FROM pg_rewrite WHERE ev_class = {oid} AND ev_type = '1'"
        return self._needed_by("pg_rewrite", rule)

    def _under_foreign_table(self, oid: int, schema: str, name: str) -> list[_Object]:
        """Its server may be this very database, if nothing says otherwise."""
        ((wrapper, listed, here),) = self.ask(
            "SELECT fdwname, srvoptions || ftoptions, current_database() FROM pg_foreign_table "
            "JOIN pg_foreign_server s ON s.oid = ftserver "
            f"JOIN pg_foreign_data_wrapper w ON w.oid = srvfdw WHERE ftrelid = {oid}"
        )
        options = dict(each.split("=", 1) for each in listed or [])
        if wrapper == "file_fdw" or options.get("dbname", here) != here:
            return []
        if wrapper != "postgres_fdw":
            self.unseen.append(f"{name} is a foreign table")
            return []
        remote = (options.get("schema_name", schema), options.get("table_name", name))
        return self._relations_named(*remote)

    def _under_functions(self, oids: str) -> list[_Object]:
        found = self._needed_by(_FUNCTION, f"SELECT unnest({oids})")
        rows = self.ask(
            "SELECT proname, lanname, prosrc, provolatile = 'i', proconfig IS NOT NULL "
            f"FROM pg_proc p JOIN pg_language l ON l.oid = prolang WHERE p.oid = ANY({oids})"
        )
        for name, language, body, is_immutable, has_settings in rows:
            if language in ("sql", "plpgsql"):
                mentions = Mentions(body, _SYNTAX)
                if language == "plpgsql" and mentions.has_keyword("execute"):
                    self.unseen.append(f"the function {name} builds its SQL as it runs")
                # Its settings may include a search path of its own.
                found += self._named_in(mentions, f"the function {name}", any_schema=has_settings)
            elif language not in ("c", "internal") and not is_immutable:
                self.unseen.append(f"the function {name} is written in {language}")
        return found

    def _named_in(self, mentions: Mentions, subject: str, *, any_schema: bool) -> list[_Object]:
        self._note_reading_by_text(mentions, subject)
        found = []
        for name in set(mentions.relations):
            found += self._relations_named(*_folded(name), any_schema=any_schema)
        for schema, function in set(map(_folded, mentions.calls)):
            is_placed = self._in_schema(schema, "pg_function_is_visible(p.oid)", any_schema)
            found += self.ask(
                f"SELECT '{_FUNCTION}', p.oid FROM pg_proc p "
                "JOIN pg_namespace n ON n.oid = pronamespace WHERE nspname <> 'pg_catalog' "
                f"AND proname = {self.literal(function)} AND {is_placed}"
            )
        return found

    def _relations_named(
        self, schema: str | None, name: str, *, any_schema: bool = False
    ) -> list[_Object]:
        is_placed = self._in_schema(schema, "pg_table_is_visible(c.oid)", any_schema)
        return self.ask(
            f"SELECT '{_RELATION}', c.oid FROM pg_class c JOIN pg_namespace n "
            f"ON n.oid = relnamespace WHERE relname = {self.literal(name)} AND {is_placed}"
        )

    def _in_schema(self, schema: str | None, is_visible: str, any_schema: bool) -> str:
        if schema:
            return f"nspname = {self.literal(schema)}"
        return "true" if any_schema else is_visible

    def _note_reading_by_text(self, mentions: Mentions, subject: str) -> None:
        for function in sorted(mentions.called):
            if function.startswith(_READ_BY_TEXT):
                self.unseen.append(f"{subject} calls {function}, which can read any table")


def _folded(name: Name) -> tuple[str | None, str]:
    """The schema, if one is written, and the name, as PostgreSQL takes them."""
    *qualifiers, last = (part.keyword or part.text for part in name)
    return (qualifiers[-1] if qualifiers else None), last
