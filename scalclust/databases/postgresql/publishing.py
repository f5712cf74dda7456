"""Publishing in PostgreSQL.

A view is replaced in place if its columns allow. Otherwise it is made anew and given back its
owner, options, grants, comments and defaults, provided that nothing else hangs on it.
"""

import zlib
from collections.abc import Sequence
from typing import Any

from scalclust.databases.database import LABEL_MARK
from scalclust.databases.inspector import ForeignKey
from scalclust.databases.postgresql import errors, row_security
from scalclust.databases.postgresql.inspection import PostgreSQLInspector
from scalclust.databases.postgresql.view_details import ViewDetails
from scalclust.databases.publisher import NewView, Publisher, in_the_way
from scalclust.databases.relation import RelationName
from scalclust.databases.view import View
from scalclust.errors import WriteError

_COLUMNS_DIFFER = "42P16"  # from those of the view that is to be replaced
_SAVEPOINT = "scalclust_view"


class PostgreSQLPublisher(Publisher):
    binary = "BYTEA"
    fixes_column_order = True

    def _about(self, named: RelationName, sql: str) -> Any:
        return PostgreSQLInspector(self.writer).about(named, sql)

    # What a view is, and what hangs on it

    def definition(self, view: RelationName) -> str:
        if self._about(view, "relkind <> 'v'"):
            raise WriteError(f"{view.name} is a foreign table. Choose another --name.")
        return str(self._about(view, "pg_get_viewdef(oid)"))

    def view_columns(self, view: RelationName) -> list[str]:
        return ViewDetails(self.writer, view).columns()

    def needing(self, view: RelationName) -> list[str]:
        functions = [each for each in self.dependents.direct(view) if each.attached_to != view.name]
        return ViewDetails(self.writer, view).needing() + [each.title for each in functions]

    def remarks(self, view: RelationName) -> list[str]:
        details = ViewDetails(self.writer, view).details()
        return list(dict.fromkeys(each.kind for each in details))

    def failure_of(self, view: RelationName) -> str | None:
        self.writer.database.execute(f"SAVEPOINT {_SAVEPOINT}")
        failure = super().failure_of(view)
        self.writer.database.execute(f"ROLLBACK TO {_SAVEPOINT}")
        return failure

    def needs_invoker(self, source: View, held: RelationName | None, *, is_new: bool) -> bool:
        return row_security.needs_invoker(self.writer, source, held, is_new=is_new)

    # Changing a view

    def create_view(self, view: RelationName, new: NewView) -> None:
        self._put("CREATE", view, new, {})

    def _put(self, verb: str, view: RelationName, new: NewView, options: dict[str, str]) -> None:
        """Even OR REPLACE takes away the options that are not given again."""
        if new.as_invoker:
            options = {row_security.INVOKER: "true"} | options
        listed = ", ".join(f"{name} = {self.literal(value)}" for name, value in options.items())
        clause = f" WITH ({listed})" if listed else ""
        self.run(f"{verb} VIEW {self.sql(view)}{clause} AS\n{new.select}")

    def replace_view(self, view: RelationName, new: NewView) -> None:
        held = ViewDetails(self.writer, view)
        for column in new.renamed:
            # They would go on working, and show the new column's values under the old name.
            if users := held.needing(column):
                raise in_the_way(view, f"lose its column {column}", users)
        if not (self._only_adds_columns(view, held, new) and self._alter(view, held, new)):
            self._make_anew(view, held, new)

    def _only_adds_columns(self, view: RelationName, held: ViewDetails, new: NewView) -> bool:
        names = [new.renamed.get(name, name) for name in held.columns()]
        if names != new.columns[: len(names)]:
            return False
        database = self.writer.database
        selected = database.query_columns(f"({new.select}) AS scored")
        types = {each.name: each.type_name for each in selected}
        return all(
            each.type_name == types[new.renamed.get(each.name, each.name)]
            for each in database.table_columns(view)
        )

    def _alter(self, view: RelationName, held: ViewDetails, new: NewView) -> bool:
        """False if a column's length or collation differs, which only trying tells."""
        statements_before = len(self.writer.statements)
        self.run(f"SAVEPOINT {_SAVEPOINT}")
        try:
            for old, name in new.renamed.items():
                # ALTER VIEW can do this only since version 13.
                self.run(f"ALTER TABLE {held.name} RENAME {self.quote(old)} TO {self.quote(name)}")
            self._put("CREATE OR REPLACE", view, new, held.options)
        except WriteError as error:
            if errors.state_of(error.__cause__ or error) != _COLUMNS_DIFFER:
                raise
            self.run(f"ROLLBACK TO {_SAVEPOINT}")
            del self.writer.statements[statements_before:]
            return False
        return True

    def _make_anew(self, view: RelationName, held: ViewDetails, new: NewView) -> None:
        obstacles = held.needing() + held.unrestorable()
        restoring = held.clearing()
        for kind, old_name, before, after in held.details():
            column = new.renamed.get(old_name, old_name) if old_name else ""
            if column and column not in new.columns:
                obstacles.append(f"the {kind} on its column {column}")
            restoring.append(before + (self.quote(column) if column else "") + after)
        if obstacles:
            raise in_the_way(view, "have to be made anew for its columns to change", obstacles)
        self.drop_view(view)
        self._put("CREATE", view, new, held.options)
        for statement in restoring:
            self.run(statement)

    # scalclust's own tables

    def may_write(self, table: RelationName, *, exists: bool) -> bool:
        if not exists:
            return super().may_write(table, exists=False)
        rights = (f"has_table_privilege(oid, '{each}')" for each in ("SELECT", "INSERT", "DELETE"))
        is_writable = "NOT current_setting('transaction_read_only')::bool"
        return bool(self._about(table, " AND ".join([*rights, is_writable])))

    def must_create(self, table: RelationName) -> bool:
        """Of two transactions that create one table, the second would fail. So it waits here."""
        if not super().must_create(table):
            return False
        self.ask(f"SELECT pg_advisory_xact_lock({zlib.crc32(self.sql(table).encode())})")
        return super().must_create(table)

    def create_private_table(self, table: RelationName, columns: str) -> None:
        super().create_private_table(table, columns)
        if self.writer.dry_run:
            return
        # ALTER DEFAULT PRIVILEGES has just granted it to whoever may read the catalog.
        grantees = self._about(
            table,
            "ARRAY(SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' "
            "ELSE grantee::regrole::text END FROM aclexplode(relacl) WHERE grantee <> relowner)",
        )
        if grantees:
            self.run(f"REVOKE ALL ON {self.sql(table)} FROM {', '.join(grantees)}")

    def create_unasked_table(self, table: RelationName, columns: str) -> None:
        """A subscriber stops at a table that it lacks, so this one is kept out of publications."""
        kind = "UNLOGGED TABLE" if self.ask("SELECT 1 FROM pg_publication") else "TABLE"
        self.run(f"CREATE {kind} {self.sql(table)} ({columns})")

    def _is_published(self, table: RelationName, condition: str = "true") -> bool:
        """Whether logical replication sends the table's changes."""
        schema, name = map(self.literal, (table.schema, table.name))
        rows = self.ask(
            "SELECT 1 FROM pg_publication_tables JOIN pg_publication USING (pubname) "
            f"WHERE schemaname = {schema} AND tablename = {name} AND {condition}"
        )
        return bool(rows)

    def why_no_new_column(self, table: RelationName) -> str | None:
        if not self._about(table, "pg_has_role(relowner, 'USAGE')"):
            return "Only its owner may add a column to it. Publish once as that user."
        fix = f"Add the column yourself, with the comment '{LABEL_MARK}'."
        has_kin = "EXISTS (SELECT FROM pg_inherits WHERE oid IN (inhparent, inhrelid))"
        if self._about(table, has_kin):
            return f"It has a parent or child table, which a new column could reach. {fix}"
        slots = self.ask("SELECT 1 FROM pg_replication_slots WHERE database = current_database()")
        if slots and self._is_published(table):
            return f"A subscriber would stop at a column that it lacks. {fix}"
        return None

    def add_key(self, table: RelationName, key: Sequence[str]) -> bool:
        """An identity column numbers the rows with no UPDATE, which a publication would refuse."""
        if not self._about(table, "pg_has_role(relowner, 'USAGE')"):
            return False
        if self.why_no_new_column(table):
            return self._identify_whole_rows(table)
        schema = self.literal(table.schema)
        if not self.ask(f"SELECT has_schema_privilege({schema}, 'CREATE')")[0][0]:
            return self._identify_whole_rows(table)  # the key's index needs that right
        alter = f"ALTER TABLE {self.sql(table)}"
        self.run(f"{alter} ADD {key[-1]} INTEGER GENERATED BY DEFAULT AS IDENTITY")
        self.run(f"{alter} ALTER {key[-1]} DROP IDENTITY, ADD PRIMARY KEY ({', '.join(key)})")
        return True

    def _identify_whole_rows(self, table: RelationName) -> bool:
        """Let replication do without a key. Returns False, as no key is added."""
        if self._lacks_identity(table):
            self.run(f"ALTER TABLE ONLY {self.sql(table)} REPLICA IDENTITY FULL")
        return False

    def _lacks_identity(self, table: RelationName) -> bool:
        is_keyless = self._about(
            table,
            "relreplident = 'd' AND NOT EXISTS "
            "(SELECT FROM pg_index WHERE indrelid = pg_class.oid AND indisprimary)",
        )
        return bool(is_keyless) and self._is_published(table, "pubdelete")

    def check_deletable(self, table: RelationName) -> None:
        if not self._about(table, "pg_has_role(relowner, 'USAGE')") and self._lacks_identity(table):
            raise WriteError(
                f"{table.name} is in a publication and has no key, so no row can be deleted. "
                "Publish or unpublish once as its owner, which puts that right."
            )

    def own_rows(self, table: RelationName) -> str:
        return f"ONLY {self.sql(table)}"

    def may_update(self, table: RelationName) -> bool:
        return bool(self._about(table, "has_table_privilege(oid, 'UPDATE')"))

    def sees_all_rows(self, key: ForeignKey) -> bool:
        # By names, since a cast to regclass fails in a schema that the user may not use.
        ((sees_all,),) = self.ask(
            "SELECT has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT') "
            "AND NOT row_security_active(c.oid) "
            "FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace "
            f"WHERE nspname = {self.literal(key.child.schema)} "
            f"AND relname = {self.literal(key.child.name)}"
        )
        return bool(sees_all)

    def may_hide_rows(self, table: RelationName) -> bool:
        return bool(self._about(table, "row_security_active(oid)"))
