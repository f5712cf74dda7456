"""Writing to PostgreSQL.

Even CREATE and ALTER are undone by a rollback here, so a write is simply one transaction. A label
table is never dropped, since views, grants and publications hold on to it and not to its name.
Nothing outlasts a transaction, so a pooler may hand each one to another server connection.
"""

import logging
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

from scalclust.databases.database import Database
from scalclust.databases.label_shape import Carried, LabelledBatch, LabelShape
from scalclust.databases.postgresql import errors, libpq
from scalclust.databases.postgresql.copy_in import copy_in
from scalclust.databases.postgresql.cutting import PostgreSQLCutter
from scalclust.databases.postgresql.indexing import unfinished_index
from scalclust.databases.postgresql.inspection import PostgreSQLInspector
from scalclust.databases.postgresql.lookout import PostgreSQLLookout
from scalclust.databases.postgresql.patching import PostgreSQLPatcher
from scalclust.databases.postgresql.reading import limit_lock_waits
from scalclust.databases.relation import Relation, RelationName
from scalclust.databases.type_widths import SqlType
from scalclust.databases.write_failures import no_space, read_only
from scalclust.databases.writer import STAGING, Writer
from scalclust.errors import OptionError, SourceError, WriteError
from scalclust.table import Column, Kind

_NAME_BYTES = 63  # longer names are cut without an error
# Under a time limit ANALYZE samples 300 times this many rows, where it would take 30,000.
_BRIEF_STATISTICS = 3

log = logging.getLogger("scalclust")


class PostgreSQLWriter(Writer):
    staging = f"pg_temp.{STAGING}"
    begin = "BEGIN ISOLATION LEVEL READ COMMITTED"
    many_writers = True
    inspector_class = PostgreSQLInspector
    patcher_class = PostgreSQLPatcher
    lookout_class = PostgreSQLLookout
    inspector: PostgreSQLInspector
    cutter_class = PostgreSQLCutter

    def __init__(self, database: Database, dry_run: bool) -> None:
        super().__init__(database, dry_run)
        self._limit_waits = limit_lock_waits(database.lock_timeout)
        self._new_table = ""  # the label table that this transaction created, if any

    @contextmanager
    def looking(self) -> Iterator[None]:
        self.database.execute(f"BEGIN; {self._limit_waits}")
        try:
            yield
        finally:
            with suppress(SourceError):
                self.database.execute("ROLLBACK")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with super().transaction():
            self.run(self._limit_waits)
            self.run("SET LOCAL client_encoding = 'UTF8'")
            if self.cutter.limit:  # compiling could take longer than a part does
                self.run("SET LOCAL jit = off")
            yield

    def explain(self, error: BaseException, message: str) -> str | None:
        state = errors.state_of(error)
        if state in errors.NO_SPACE:
            return no_space(message)
        if state == errors.DEPENDENT_OBJECTS:
            return (
                f"A view or key depends on what would be dropped ({message}). "
                "Drop that first, or write under another name."
            )
        if state == errors.READ_ONLY_TRANSACTION:
            return read_only(message)
        return None

    # Names

    def check_name(self, name: str) -> None:
        super().check_name(name)
        if len(name.encode()) > _NAME_BYTES:
            raise OptionError(
                f"The name {name!r} is longer than PostgreSQL's {_NAME_BYTES} bytes. Shorten it."
            )

    def schemas(self) -> tuple[str | None, list[str]]:
        known = [row[0] for row in self.ask("SELECT nspname FROM pg_namespace")]
        ((default,),) = self.ask("SELECT current_schema()")
        return default, known

    def lookup(self, place: RelationName) -> RelationName | None:
        # Names that differ only in case are different names here.
        found = super().lookup(place)
        return found if found and found.name == place.name else None

    # What is there

    def _about(self, named: RelationName, sql: str) -> object:
        return self.inspector.about(named, sql)

    def types_of(self, rows: str, values: Sequence[Carried]) -> list[SqlType]:
        """A domain counts as the type beneath it."""
        listed = ", ".join(each.sql for each in values)
        with self.explained():
            cursor = self.database.connection.execute(f"SELECT {listed} FROM {rows} LIMIT 0")
        described = zip(values, cursor.description, libpq.type_modifiers(cursor), strict=True)
        types = []
        for value, column, modifier in described:
            collation = "''"
            if value.column.kind is Kind.TEXT:
                no_value = f"(SELECT CAST({value.sql} AS text) FROM {rows} LIMIT 0)"
                collation = f"coalesce(nullif(COLLATION FOR ({no_value}), '\"default\"'), '')"
            (found,) = self.ask(f"SELECT format_type({column.type_code}, {modifier}), {collation}")
            types.append(SqlType(*found))
        return types

    def enforces_key(self, table: RelationName) -> bool:
        # A parent's key says nothing about the tables that inherit from it.
        return not self._about(table, "relhassubclass AND relkind = 'r'")

    # Rights

    def _owns(self, table: RelationName) -> bool:
        return bool(self._about(table, "pg_has_role(relowner, 'USAGE')"))

    def _require(self, granted: object, right: str) -> None:
        if not granted:
            raise WriteError(f"Cannot write. {self.database.forbidden(right)}")

    def _check_writable(self, table: RelationName, *, needs_staging: bool) -> None:
        ((is_read_only, may_stage),) = self.ask(
            "SELECT current_setting('transaction_read_only')::bool, "
            "has_database_privilege(current_database(), 'TEMPORARY')"
        )
        if is_read_only:
            raise WriteError(f"Cannot write. {read_only('a replica, or a read-only user')}")
        if needs_staging:
            self._require(may_stage, "TEMPORARY on the database")
        if self._about(table, "relkind = 'm'"):
            raise OptionError(
                f"{table.name} is a materialized view, which cannot hold labels. "
                "Write them to another table with --label-table."
            )

    def check_table_rights(self, table: RelationName, *, exists: bool) -> None:
        self._check_writable(table, needs_staging=exists)
        if exists:
            for right in ("SELECT", "INSERT", "UPDATE", "DELETE"):
                granted = self._about(table, f"has_table_privilege(oid, '{right}')")
                self._require(granted, f"{right} on {table.name}")
        else:
            schema = self.dialect.literal(table.schema)
            ((granted,),) = self.ask(f"SELECT has_schema_privilege({schema}, 'CREATE')")
            self._require(granted, f"CREATE on the schema {table.schema}")

    def check_column_rights(
        self, table: RelationName, column: str | None, *, needs_staging: bool = True
    ) -> None:
        self._check_writable(table, needs_staging=needs_staging)
        if column is None:
            self._require(self._owns(table), f"only the owner of {table.name} can add a column")
        else:
            granted = f"has_column_privilege(oid, {self.dialect.literal(column)}, 'UPDATE')"
            self._require(self._about(table, granted), f"UPDATE on {table.name}.{column}")

    # Labels

    def addresses(self, relation: Relation, features: Sequence[Column]) -> list[Carried]:
        # A ctid repeats across partitions, and xmin tells a row from a later one in its slot.
        names = ("tableoid", "ctid", "xmin")
        return [Carried(name, name, Column(name, Kind.OTHER)) for name in names]

    def load(self, table: str, shape: LabelShape, batches: Iterable[LabelledBatch]) -> None:
        # Frozen rows spare the first reader from rewriting every page.
        how = "FORMAT binary, FREEZE" if table == self._new_table else "FORMAT binary"
        sql = f"COPY {table} ({self.listed(shape.names)}) FROM STDIN ({how})"
        self.statements.append(sql)
        if not self.dry_run:
            with self.explained():
                copy_in(self.database.connection, sql, batches)

    def create_empty(self, table: str, shape: LabelShape, source: Relation, kind: str = "") -> None:
        super().create_empty(table, shape, source, kind)
        if kind:  # a staging table of some sort, which never gets a key
            return
        self._new_table = table
        if shape.unique:  # now, or adding the key would read the table once more to check
            changes = (f"ALTER {self.quote(name)} SET NOT NULL" for name in shape.carried_names)
            self.run(f"ALTER TABLE {table} {', '.join(changes)}")

    def prepare_staging(self, shape: LabelShape, source: Relation) -> None:
        self._analyze(self.staging)

    def _analyze(self, table: str) -> None:
        if self.cutter.limit:
            self.run(f"SET LOCAL default_statistics_target = {_BRIEF_STATISTICS}")
        self.run(f"ANALYZE {table}")

    def create_from_staging(self, table: RelationName, shape: LabelShape, source: Relation) -> None:
        self.begin_table(table, shape, source)
        self.insert_staged(table, shape)
        self.finish_table(table, shape)

    def begin_table(self, table: RelationName, shape: LabelShape, source: Relation) -> None:
        super().begin_table(table, shape, source)
        if self.cutter.limit:  # building the key afterwards is quicker, but is one statement
            self._add_key(table, shape)

    def finish_table(self, table: RelationName, shape: LabelShape) -> None:
        if not self.cutter.limit:
            self._add_key(table, shape)
        super().finish_table(table, shape)
        self._analyze(self.sql(table))

    def _add_key(self, table: RelationName, shape: LabelShape) -> None:
        if shape.keyed:
            key = self.listed(shape.carried_names)
            self.run(f"ALTER TABLE {self.sql(table)} ADD PRIMARY KEY ({key})")

    def mark_table(self, table: RelationName) -> bool:
        is_new = self.sql(table) == self._new_table
        return (is_new or self._owns(table)) and super().mark_table(table)

    def replace_from_staging(
        self, table: RelationName, shape: LabelShape, source: Relation
    ) -> None:
        """It keeps the table, and replaces all its columns."""
        types = [each.sql for each in self.types_of(source.sql, shape.carried)]
        definitions = zip(shape.names, [*types, *self.label_types(shape)], strict=True)
        changes = [f"DROP {self.quote(column.name)}" for column in self.inspector.columns(table)]
        changes += [f"ADD {self.quote(name)} {type_}" for name, type_ in definitions]
        self.delete(table)
        self.run(f"ALTER TABLE {self.sql(table)} {', '.join(changes)}")
        if self.cutter.limit:
            self._add_key(table, shape)
        self.insert_staged(table, shape)
        self.finish_table(table, shape)

    def retype_column(self, table: RelationName, name: str, type_: SqlType) -> None:
        if tied := self.inspector.tied_to(table, [name]):
            raise WriteError(
                f"{table.name}.{name} must become {type_.sql}, which PostgreSQL refuses while "
                f"{tied[0]} uses it. Drop that, run this again, and create it anew."
            )
        super().retype_column(table, name, type_)

    def create_index(self, table: RelationName, column: str) -> None:
        if unfinished := unfinished_index(self, table, column):
            self.run(f"DROP INDEX {unfinished}")
        super().create_index(table, column)

    def lock_out_writers(self, table: RelationName) -> None:
        # The stronger lock also stops a foreign key's check, and so any new row that points here.
        mode = "EXCLUSIVE" if self.inspector.foreign_keys_to(table) else "SHARE ROW EXCLUSIVE"
        self.run(f"LOCK TABLE {self.sql(table)} IN {mode} MODE")
        self._identify_rows_if_published(table)

    def _identify_rows_if_published(self, table: RelationName) -> None:
        """Under logical replication, a table with no key refuses DELETE until it is told how."""
        lacks_identity = self._about(
            table,
            "relreplident = 'd' "
            "AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = pg_class.oid AND indisprimary) "
            "AND EXISTS (SELECT FROM pg_publication_tables WHERE tablename = relname "
            f"AND schemaname = {self.dialect.literal(table.schema)})",
        )
        if lacks_identity and self.is_label_table(table):
            self.run(f"ALTER TABLE {self.sql(table)} REPLICA IDENTITY FULL")

    def has_any(self, rows: str) -> bool:
        # With this off, a policy that could hide a row is an error.
        self.ask("SELECT set_config('row_security', 'off', true)")
        found = super().has_any(rows)
        self.ask("SELECT set_config('row_security', 'on', true)")
        return found

    def begin_applying(self, *, as_scanned: bool = False) -> None:
        """Labels travel in binary, so until now the session has been the user's own."""
        for statement in self.database.owned_settings() if as_scanned else ():
            self.run(statement)

    @contextmanager
    def changing(self, table: RelationName) -> Iterator[None]:
        yield
        # A deferred trigger would otherwise run at the commit, after the labels were verified.
        self.run("SET CONSTRAINTS ALL IMMEDIATE")

    def just_written(self) -> str:
        return "xmin::text = (txid_current() % 4294967296)::text"

    def check_new_column(self, table: RelationName, name: str) -> None:
        """A table that inherits from this one would have its column of that name taken over."""
        super().check_new_column(table, name)
        for heir in self.inspector.heirs(table):
            if any(column.name == name for column in self.inspector.columns(heir)):
                raise WriteError(
                    f"{heir.name} inherits from {table.name} and has its own column {name!r}, "
                    "which the labels would overwrite. Name another column."
                )
        for function in self.inspector.functions_that_list_columns(table):
            log.warning(
                "The function %s returns rows of %s, so it may need the new column too.",
                function,
                table.name,
            )

    def mark_column(self, table: RelationName, name: str) -> bool:
        return self._owns(table) and super().mark_column(table, name)

    # Labelling by workers

    def create_worker_table(self, table: RelationName, shape: LabelShape, source: Relation) -> None:
        # An unlogged table is left out of replication.
        self.create_empty(self.sql(table), shape, source, "UNLOGGED")

    def claim(self, table: RelationName) -> bool:
        """In a transaction that stays open. A session's lock would be left behind in a pooler."""
        number = zlib.crc32(self.sql(table).encode())
        self.run(self.begin)
        ((is_ours,),) = self.ask(f"SELECT pg_try_advisory_xact_lock({number})")
        return bool(is_ours)
