"""Writing to PostgreSQL."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from scalclust.databases.database import Database
from scalclust.databases.label_shape import Carried, LabelledBatch, LabelShape
from scalclust.databases.postgresql.copy_in import copy_in
from scalclust.databases.relation import Relation, RelationName
from scalclust.databases.writer import STAGING, Writer, no_space, read_only
from scalclust.errors import OptionError, SourceError, WriteError
from scalclust.table import Column, Kind

_NAME_BYTES = 63  # longer names are cut without an error


class PostgreSQLWriter(Writer):
    staging = f"pg_temp.{STAGING}"
    begin = "BEGIN ISOLATION LEVEL READ COMMITTED"
    many_writers = True

    def __init__(self, database: Database, dry_run: bool) -> None:
        super().__init__(database, dry_run)
        self._new_table = ""

    @property
    def _limit_waits(self) -> str:
        return f"SET LOCAL lock_timeout = {max(round(self.database.lock_timeout * 1000), 1)}"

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
        state = getattr(error, "sqlstate", None)
        if state in ("53100", "53400"):
            return no_space(message)
        if state == "2BP01":
            return (
                f"A view or key depends on what would be dropped ({message}). "
                "Drop that first, or write under another name."
            )
        if state == "40P01":
            return str(self.database.locked(message))
        return read_only(message) if state == "25006" else None

    def check_name(self, name: str) -> None:
        super().check_name(name)
        if len(name.encode()) > _NAME_BYTES:
            raise OptionError(
                f"The name {name!r} is longer than PostgreSQL's {_NAME_BYTES} bytes. Shorten it."
            )

    def schemas(self) -> tuple[str | None, list[str]]:
        known = [row[0] for row in self.ask("SELECT nspname FROM pg_namespace")]
        return self.ask("SELECT current_schema()")[0][0], known

    def lookup(self, place: RelationName) -> RelationName | None:
        found = super().lookup(place)
        return found if found and found.name == place.name else None

    def _oid(self, named: RelationName) -> str:
        return f"to_regclass({self.dialect.literal(self.sql(named))})"

    def _about(self, named: RelationName, sql: str) -> object:
        rows = self.ask(f"SELECT {sql} FROM pg_class WHERE oid = {self._oid(named)}")
        return rows[0][0] if rows else None

    def comment(self, table: RelationName) -> str:
        return str(self._about(table, "obj_description(oid, 'pg_class')") or "")

    def definition(self, view: RelationName) -> str:
        return str(self._about(view, "pg_get_viewdef(oid)") or "")

    def has_index(self, table: RelationName, name: str) -> bool:
        return bool(self._about(RelationName(table.schema, name, False), "true"))

    def enforces_key(self, table: RelationName) -> bool:
        # A parent's key says nothing about the tables that inherit from it.
        return not self._about(table, "relhassubclass AND relkind = 'r'")

    def _owns(self, table: RelationName) -> bool:
        return bool(self._about(table, "pg_has_role(relowner, 'USAGE')"))

    def _require(self, granted: object, right: str) -> None:
        if not granted:
            raise WriteError(f"Cannot write. {self.database.forbidden(right)}")

    def _check_writable(self, table: RelationName, *, stages: bool) -> None:
        ((is_read_only, may_stage),) = self.ask(
            "SELECT current_setting('transaction_read_only')::bool, "
            "has_database_privilege(current_database(), 'TEMPORARY')"
        )
        if is_read_only:
            raise WriteError(f"Cannot write. {read_only('a replica, or a read-only user')}")
        self._require(may_stage or not stages, "TEMPORARY on the database")
        if self._about(table, "relkind = 'm'"):
            raise OptionError(
                f"{table.name} is a materialized view, which cannot hold labels. "
                "Write them to another table with --label-table."
            )

    def check_table_rights(self, table: RelationName, *, exists: bool) -> None:
        self._check_writable(table, stages=exists)
        if not exists:
            schema = self.dialect.literal(table.schema)
            granted = self.ask(f"SELECT has_schema_privilege({schema}, 'CREATE')")[0][0]
            self._require(granted, f"CREATE on the schema {table.schema}")
        for right in ("SELECT", "INSERT", "UPDATE", "DELETE") if exists else ():
            granted = self._about(table, f"has_table_privilege(oid, '{right}')")
            self._require(granted, f"{right} on {table.name}")

    def check_column_rights(self, table: RelationName, column: str | None) -> None:
        self._check_writable(table, stages=True)
        if column is None:
            self._require(self._owns(table), f"only the owner of {table.name} can add a column")
        else:
            granted = f"has_column_privilege(oid, {self.dialect.literal(column)}, 'UPDATE')"
            self._require(self._about(table, granted), f"UPDATE on {table.name}.{column}")

    def addresses(self, relation: Relation, features: Sequence[Column]) -> list[Carried]:
        # A ctid repeats across partitions, and xmin tells a row from a later one in its slot.
        return [Carried(n, n, Column(n, Kind.OTHER)) for n in ("tableoid", "ctid", "xmin")]

    def load(self, table: str, shape: LabelShape, batches: Iterable[LabelledBatch]) -> None:
        # Frozen rows spare the first reader from rewriting every page.
        how = "FORMAT binary, FREEZE" if table == self._new_table else "FORMAT binary"
        self.statements.append(f"COPY {table} ({self.listed(shape.names)}) FROM STDIN ({how})")
        if not self.dry_run:
            with self.explained():
                copy_in(self.database.connection, self.statements[-1], batches)

    def create_empty(self, table: str, shape: LabelShape, source: Relation, kind: str = "") -> None:
        super().create_empty(table, shape, source, kind)
        if kind:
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
        keeps_key = all(
            each.name in held and self.same_type(each.column, held[each.name])
            for each in shape.carried
        )
        primary_key = self.database.primary_key(table)
        if not keeps_key or primary_key not in ((), tuple(shape.carried_names)):
            with self._keeping_grants(table):
                super().replace_from_staging(table, shape)
            return
        wanted = dict(zip(shape.label_names, ("int4", "float8"), strict=True))
        kept = [name for name in wanted if name in held and held[name].type_name == wanted[name]]
        changes = [f"DROP {self.quote(n)}" for n in held if n not in shape.carried_names + kept]
        changes += [f"ADD {self.quote(n)} {type_}" for n, type_ in wanted.items() if n not in kept]
        self.lock_out_writers(table)
        if changes:
            self.run(f"ALTER TABLE {self.sql(table)} {', '.join(changes)}")
        self.refill(table, shape)
        if self._owns(table):
            self.finish_table(table, replace(shape, keyed=shape.keyed and not primary_key))

    @contextmanager
    def _keeping_grants(self, named: RelationName) -> Iterator[None]:
        grants = self.ask(
            "SELECT privilege_type, rolname, is_grantable FROM pg_class c "
            "CROSS JOIN aclexplode(relacl) LEFT JOIN pg_roles r ON r.oid = grantee "
            f"WHERE c.oid = {self._oid(named)} AND rolname IS DISTINCT FROM current_user"
        )
        yield
        for right, role, may_pass_on in grants:
            to = (self.quote(role) if role else "PUBLIC") + " WITH GRANT OPTION" * may_pass_on
            self.run(f"GRANT {right} ON {self.sql(named)} TO {to}")

    def lock_out_writers(self, table: RelationName) -> None:
        self.run(f"LOCK TABLE {self.sql(table)} IN SHARE ROW EXCLUSIVE MODE")

    def adopt_column(self, table: RelationName, column: Column) -> bool:
        return self._owns(table) and super().adopt_column(table, column)

    def fixed_columns(self, view: RelationName) -> list[str]:
        return [column.name for column in self.database.table_columns(view)]

    def put_view(self, view: RelationName, select: str, *, exists: bool) -> None:
        held = self.database.table_columns(view) if exists else []
        wanted = self.database.query_columns(f"({select}) AS scored")[: len(held)] if held else []
        if [(c.name, c.type_name) for c in held] == [(c.name, c.type_name) for c in wanted]:
            super().put_view(view, select, exists=exists)
            return
        with self._keeping_grants(view):
            self.run(f"DROP VIEW {self.sql(view)}")
            super().put_view(view, select, exists=False)

    def create_shared(self, table: RelationName, shape: LabelShape, source: Relation) -> None:
        self.create_empty(self.sql(table), shape, source, "UNLOGGED ")

    def claim(self, table: RelationName) -> bool:
        number = zlib.crc32(self.sql(table).encode())
        return bool(self.ask(f"SELECT pg_try_advisory_lock({number})")[0][0])
