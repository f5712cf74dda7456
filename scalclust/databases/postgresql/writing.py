"""Writing to PostgreSQL.

Even CREATE and ALTER are undone by a rollback here, so a write is simply one transaction. The care
goes into what hangs on a table or view: other views hold on to it and not to its name, and its
grants go when it is dropped. So it is changed in place wherever that is possible.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from scalclust.databases.database import Database
from scalclust.databases.label_shape import Carried, LabelledBatch, LabelShape
from scalclust.databases.postgresql import errors
from scalclust.databases.postgresql.copy_in import copy_in
from scalclust.databases.postgresql.reading import limit_lock_waits
from scalclust.databases.relation import Relation, RelationName
from scalclust.databases.write_failures import no_space, read_only
from scalclust.databases.writer import STAGING, Writer
from scalclust.errors import OptionError, SourceError, WriteError
from scalclust.table import Column, Kind

_NAME_BYTES = 63  # longer names are cut without an error
_LABEL_TYPES = ("int4", "float8")  # of the cluster id and of the score


class PostgreSQLWriter(Writer):
    staging = f"pg_temp.{STAGING}"
    begin = "BEGIN ISOLATION LEVEL READ COMMITTED"
    many_writers = True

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
        if state == errors.DEADLOCK:
            return str(self.database.locked(message))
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

    def _oid(self, named: RelationName) -> str:
        return f"to_regclass({self.dialect.literal(self.sql(named))})"

    def _about(self, named: RelationName, sql: str) -> object:
        """An expression on the relation's row of pg_class, or None if it does not exist."""
        rows = self.ask(f"SELECT {sql} FROM pg_class WHERE oid = {self._oid(named)}")
        return rows[0][0] if rows else None

    def comment(self, table: RelationName) -> str:
        return str(self._about(table, "obj_description(oid, 'pg_class')") or "")

    def definition(self, view: RelationName) -> str:
        return str(self._about(view, "pg_get_viewdef(oid)") or "")

    def has_index(self, table: RelationName, name: str) -> bool:
        index = RelationName(table.schema, name, is_table=False)
        return bool(self._about(index, "true"))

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

    def check_column_rights(self, table: RelationName, column: str | None) -> None:
        self._check_writable(table, needs_staging=True)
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

    def prepare_staging(self, shape: LabelShape) -> None:
        self.run(f"ANALYZE {self.staging}")

    def finish_table(self, table: RelationName, shape: LabelShape) -> None:
        if shape.keyed:
            key = self.listed(shape.carried_names)
            self.run(f"ALTER TABLE {self.sql(table)} ADD PRIMARY KEY ({key})")
        super().finish_table(table, shape)
        self.run(f"ANALYZE {self.sql(table)}")

    def replace_from_staging(self, table: RelationName, shape: LabelShape) -> None:
        """In place if the key stays, because views hold on to the table and not to its name."""
        held = {column.name: column for column in self.database.table_columns(table)}
        has_carried_columns = all(
            each.name in held and self.same_type(each.column, held[each.name])
            for each in shape.carried
        )
        primary_key = self.database.primary_key(table)
        has_other_key = primary_key not in ((), tuple(shape.carried_names))
        if has_other_key or not has_carried_columns:
            with self._keeping_grants(table):
                super().replace_from_staging(table, shape)
            return
        changes = self._column_changes(held, shape)
        self.lock_out_writers(table)
        if changes:
            self.run(f"ALTER TABLE {self.sql(table)} {', '.join(changes)}")
        self.reload_from_staging(table, shape)
        if self._owns(table):
            lacks_key = shape.keyed and not primary_key
            self.finish_table(table, replace(shape, keyed=lacks_key))

    def _column_changes(self, held: dict[str, Column], shape: LabelShape) -> list[str]:
        """The clauses of ALTER TABLE that leave just the carried columns and the labels."""
        kept = set(shape.carried_names)
        additions = []
        for name, type_name in zip(shape.label_names, _LABEL_TYPES, strict=True):
            if name in held and held[name].type_name == type_name:
                kept.add(name)
            else:
                additions.append(f"ADD {self.quote(name)} {type_name}")
        drops = [f"DROP {self.quote(name)}" for name in held if name not in kept]
        return drops + additions

    @contextmanager
    def _keeping_grants(self, named: RelationName) -> Iterator[None]:
        """Around dropping a table or view and making it anew."""
        grants = self.ask(
            "SELECT privilege_type, rolname, is_grantable FROM pg_class c "
            "CROSS JOIN aclexplode(relacl) LEFT JOIN pg_roles r ON r.oid = grantee "
            f"WHERE c.oid = {self._oid(named)} AND rolname IS DISTINCT FROM current_user"
        )
        yield
        for right, role, may_pass_on in grants:
            grantee = self.quote(role) if role else "PUBLIC"
            option = " WITH GRANT OPTION" if may_pass_on else ""
            self.run(f"GRANT {right} ON {self.sql(named)} TO {grantee}{option}")

    def lock_out_writers(self, table: RelationName) -> None:
        self.run(f"LOCK TABLE {self.sql(table)} IN SHARE ROW EXCLUSIVE MODE")

    def adopt_column(self, table: RelationName, column: Column) -> bool:
        return self._owns(table) and super().adopt_column(table, column)

    # Views

    def fixed_columns(self, view: RelationName) -> list[str]:
        return [column.name for column in self.database.table_columns(view)]

    def put_view(self, view: RelationName, select: str, *, exists: bool) -> None:
        if not exists or self._only_adds_columns(view, select):
            super().put_view(view, select, exists=exists)
            return
        with self._keeping_grants(view):
            self.run(f"DROP VIEW {self.sql(view)}")
            super().put_view(view, select, exists=False)

    def _only_adds_columns(self, view: RelationName, select: str) -> bool:
        """Whether the SELECT begins with the view's columns, as CREATE OR REPLACE demands."""
        held = [(each.name, each.type_name) for each in self.database.table_columns(view)]
        if not held:
            return True
        selected = self.database.query_columns(f"({select}) AS scored")
        return held == [(each.name, each.type_name) for each in selected[: len(held)]]

    # Labelling by workers

    def create_worker_table(self, table: RelationName, shape: LabelShape, source: Relation) -> None:
        self.create_empty(self.sql(table), shape, source, "UNLOGGED")

    def claim(self, table: RelationName) -> bool:
        number = zlib.crc32(self.sql(table).encode())
        ((is_ours,),) = self.ask(f"SELECT pg_try_advisory_lock({number})")
        return bool(is_ours)
