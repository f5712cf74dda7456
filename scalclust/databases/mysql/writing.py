"""Writing to MySQL and MariaDB.

Here every CREATE and ALTER commits, so a rollback does not take it back. A table is therefore made
whole in one statement, or made aside and swapped in by RENAME. For anything else that is created,
`made` notes the statement that removes it after a failure.
"""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from itertools import chain, groupby

from scalclust.databases.database import LABEL_MARK
from scalclust.databases.label_shape import Carried, LabelledBatch, LabelShape
from scalclust.databases.mysql import errors, light_staging
from scalclust.databases.mysql.cutting import MySQLCutter
from scalclust.databases.mysql.definitions import Definition, definition_of
from scalclust.databases.mysql.dialect import is_string
from scalclust.databases.mysql.inspection import ROW_NUMBER, MySQLInspector
from scalclust.databases.mysql.lookout import MySQLLookout
from scalclust.databases.mysql.patching import MySQLPatcher
from scalclust.databases.mysql.reading import MySQL
from scalclust.databases.mysql.statement_sizes import size_for
from scalclust.databases.relation import Relation, RelationName
from scalclust.databases.type_widths import SqlType
from scalclust.databases.write_failures import no_space, read_only
from scalclust.databases.write_session import BlockedWrite
from scalclust.databases.writer import (
    CHECKSUM,
    STAGING,
    TABLE_MARK,
    Writer,
    create_table,
    read_as_objects,
)
from scalclust.errors import OptionError, ScalclustError, WriteError
from scalclust.table import Column, Kind

EXACT_TEXT = "LONGTEXT CHARACTER SET utf8mb4 COLLATE utf8mb4_bin"
_NAME_CHARACTERS = 64
# An index holds 3,072 bytes, of which a character may take four.
_INDEX_CHARACTERS = 700
_MOST_PREFIX_CHARACTERS = 255  # a TINYTEXT is no longer, and an index cannot take more than all
_LAST_NAME_CHARACTER = "\uffff"  # names are stored in at most three bytes a character
# It limits nothing. But tinyint(1) is a boolean, and one with zerofill is padded to it.
_DISPLAY_WIDTH = re.compile(r"^(\w*int)\((?!1\))\d+\)(?!.*zerofill)")
_ANY_STAGING = f"CREATE TEMPORARY TABLE {STAGING} (a INT PRIMARY KEY)"
_PROBE = "scalclust_types"
# A server may refuse any table without a primary key, even a temporary one.
_NUMBERED = f"{ROW_NUMBER} BIGINT NOT NULL AUTO_INCREMENT PRIMARY KEY"
_NUMBERED_INVISIBLY = f"{ROW_NUMBER} BIGINT NOT NULL AUTO_INCREMENT INVISIBLE PRIMARY KEY"

log = logging.getLogger("scalclust")


class MySQLWriter(Writer):
    current_schema = "DATABASE()"
    locking_read = " LOCK IN SHARE MODE"
    read_to_write = " FOR UPDATE"
    inspector_class = MySQLInspector
    patcher_class = MySQLPatcher
    lookout_class = MySQLLookout
    inspector: MySQLInspector
    cutter_class = MySQLCutter
    loads_in_place = False
    indexes_in_transaction = False
    addresses_are_unique = False
    many_writers = True
    alters_online = False  # whether a change of a definition must let others go on writing
    read = staticmethod(read_as_objects)
    _is_staging_lightly = False  # in this attempt at the write; see `light_staging`
    _is_tmpdir_full = False

    @contextmanager
    def transaction(self) -> Iterator[None]:
        # Strict, or a key too long for its column would be cut. With autocommit off, the
        # statements that follow a CREATE or ALTER are in a transaction again.
        self.run(
            "SET sql_mode = CONCAT(@@sql_mode, ',STRICT_ALL_TABLES'), autocommit = 0, "
            "foreign_key_checks = 1, unique_checks = 1, sql_safe_updates = 0"
        )
        # Or a new TIMESTAMP column would get an ON UPDATE. Older servers cannot set it.
        with suppress(WriteError):
            self.ask("SET explicit_defaults_for_timestamp = 1")
        with super().transaction():
            yield

    def made(self, undo: str) -> None:
        self._undo.append(undo)

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            with super().explained():
                yield
        except KeyboardInterrupt:
            # The driver has hung up, but the server would go on, and even commit a CREATE.
            if not self.database.connection.open:
                self.database.cancel()
            raise

    def make_room(self, error: ScalclustError) -> bool:
        """A light staging table is in tmpdir, which may be small. InnoDB's is beside the data."""
        cause = error.__cause__
        if self._is_staging_lightly and cause and errors.may_be_full_tmpdir(cause):
            self._is_staging_lightly = False
            self._is_tmpdir_full = True
            return True
        return super().make_room(error)

    def explain(self, error: BaseException, message: str) -> str | None:
        if errors.is_out_of_space(error, message):
            return no_space(message)
        if errors.code_of(error) in errors.POINTED_AT:
            return f"A foreign key of another table is in the way ({message}). Name another table."
        if errors.code_of(error) in errors.READ_ONLY:
            return read_only(message)
        if self.alters_online and errors.code_of(error) in errors.NOT_ONLINE:
            return (
                f"This table cannot be altered while others write to it ({message}). "
                "Run it once without --batch-rows, when the table is quiet."
            )
        return None

    def check_name(self, name: str) -> None:
        super().check_name(name)
        if len(name) > _NAME_CHARACTERS:
            raise OptionError(
                f"The name {name!r} is longer than MySQL's {_NAME_CHARACTERS} characters. "
                "Shorten it."
            )
        if name.endswith(" ") or max(name) > _LAST_NAME_CHARACTER:
            raise OptionError(f"MySQL allows no emoji or final space in a name. Change {name!r}.")

    def lookup(self, place: RelationName) -> RelationName | None:
        found = super().lookup(place)
        if found is None or found.name == place.name:
            return found
        # Whether names that differ in case are the same depends on the server's file system.
        ((ignores_case,),) = self.ask("SELECT @@lower_case_table_names")
        return found if ignores_case else None

    def can_roll_back(self, table: RelationName) -> bool:
        return self.inspector.has_transactions(table)

    def _rehearse(self, *statements: str) -> None:
        """Check the rights to these statements. Preparing runs nothing."""
        with self.explained():
            for sql in statements:
                self._execute(f"PREPARE scalclust_probe FROM {self.dialect.literal(sql)}")

    def check_table_rights(self, table: RelationName, *, exists: bool) -> None:
        sql = self.sql(table)
        if exists:
            self._rehearse(_ANY_STAGING, f"DELETE FROM {sql}", f"INSERT INTO {sql} VALUES ()")
        else:
            self._rehearse(_ANY_STAGING, f"CREATE TABLE {sql} AS SELECT 1 AS a")

    def check_column_rights(
        self, table: RelationName, column: str | None, *, needs_staging: bool = True
    ) -> None:
        if needs_staging:
            self._rehearse(_ANY_STAGING)
        if column:
            self._rehearse(f"UPDATE {self.sql(table)} SET {self.quote(column)} = 0")

    def types_of(self, rows: str, values: Sequence[Carried]) -> list[SqlType]:
        """Only a table tells the full types of a query's columns, so an empty one is made."""
        listed = ", ".join(f"{each.sql} AS value{place}" for place, each in enumerate(values))
        self.ask(
            f"CREATE TEMPORARY TABLE {_PROBE} ({_NUMBERED}) ENGINE = InnoDB "
            f"AS SELECT {listed} FROM {rows} LIMIT 0"
        )
        _, *described = self.ask(f"SHOW FULL COLUMNS FROM {_PROBE}")
        self.ask(f"DROP TEMPORARY TABLE {_PROBE}")
        return [_sql_type(declared, collation) for _, declared, collation, *_ in described]

    def carry(self, name: str, column: Column) -> Carried:
        carried = super().carry(name, column)
        if column.type_name.startswith("float"):  # which is sent with only six digits
            return carried._replace(read_as=self.dialect.number(column, carried.sql))
        # The driver garbles a negative time. A query's time column has the type "other".
        if column.type_name.partition("(")[0] in ("time", "other"):
            return carried._replace(read_as=f"CONCAT({carried.sql})")
        # On the way through Unicode, two characters of cp932 can become one, and others a "?".
        if is_string(column):
            return carried._replace(read_as=f"CONVERT({carried.sql} USING binary)")
        return carried

    def checksum(self, values: Sequence[Carried], source: Relation) -> Carried | None:
        if all(each.column.kind is Kind.INTEGER or each.is_computed for each in values):
            return None
        sql = f"CRC32({self._joined_in_hex(values)})"
        return Carried(CHECKSUM, sql, Column(CHECKSUM, Kind.INTEGER), is_computed=True)

    def addresses(self, relation: Relation, features: Sequence[Column]) -> list[Carried]:
        """Rows have no address here. But those with the same features have the same label."""
        values = [self.carry(column.name, column) for column in features]
        digest = f"CAST(UNHEX(SHA2({self._joined_in_hex(values)}, 256)) AS BINARY(32))"
        return [Carried("digest", digest, Column("digest", Kind.OTHER), is_computed=True)]

    def _joined_in_hex(self, values: Sequence[Carried]) -> str:
        """Text that differs whenever one of the values does, in any time zone."""
        parts = []
        for each in values:
            sql = each.sql
            if each.column.kind is Kind.FLOAT and not each.column.type_name.startswith("decimal"):
                sql = f"({sql} + 0e0)"  # the text of a FLOAT has only six digits
            elif each.column.type_name.startswith("timestamp"):
                sql = f"UNIX_TIMESTAMP({sql})"
            parts.append(f"COALESCE(HEX(CAST({sql} AS BINARY)), '-')")
        return f"CONCAT_WS(',', {', '.join(parts)})"

    def load(self, table: str, shape: LabelShape, batches: Iterable[LabelledBatch]) -> None:
        into = f"INSERT INTO {table} ({self.listed(shape.names)}) VALUES "
        shown_marks = ", ".join("?" for _ in shape.names)
        self.statements.append(f"{into}({shown_marks})")
        from scalclust.databases.mysql.inserting import insert_rows  # which needs PyMySQL

        database = self.database
        assert isinstance(database, MySQL)
        width = len(shape.names)
        size_of = partial(size_for, width=width, packet_bytes=self._packet_bytes)
        with self._taking_any_date(), self.explained():
            for size, alike in groupby(batches, size_of):
                rows = chain.from_iterable(batch.rows() for batch in alike)
                insert_rows(
                    database.connection, into, width, rows, size, can_prepare=database.can_prepare
                )

    @contextmanager
    def _taking_any_date(self) -> Iterator[None]:
        """A date is loaded as the source has it, even 30 February, and later copied unchecked.

        Kept for longer, the mode would change the user's --where and generated columns.
        """
        self.ask("SET sql_mode = CONCAT(@@sql_mode, ',ALLOW_INVALID_DATES')")
        yield
        self.ask("SET sql_mode = REPLACE(@@sql_mode, 'ALLOW_INVALID_DATES', '')")

    @cached_property
    def _packet_bytes(self) -> int:
        ((allowed,),) = self.ask("SELECT @@max_allowed_packet")
        return int(allowed)

    def create_empty(self, table: str, shape: LabelShape, source: Relation, kind: str = "") -> None:
        """A staging table of some sort."""
        columns = self._definitions(shape, self.types_of(source.sql, shape.carried))
        self.run(f"{create_table(table, kind)} ({columns}, {_NUMBERED}) ENGINE = InnoDB")

    def label_types(self, shape: LabelShape) -> list[str]:
        return shape.label_types("INT", "DOUBLE", f"BOOLEAN COMMENT '{LABEL_MARK}'")

    def _definitions(self, shape: LabelShape, types: list[SqlType], rule: str = "NULL") -> str:
        """Spelled out, since a copy of a column would also copy its default and its ON UPDATE."""
        carried = [f"{each.sql} {rule}" for each in types]
        pairs = zip(shape.names, [*carried, *self.label_types(shape)], strict=True)
        return ", ".join(f"{self.quote(name)} {type_}" for name, type_ in pairs)

    def _indexed(self, names: list[str], types: list[SqlType]) -> tuple[str, bool]:
        """The columns of an index, and whether it holds them whole. Long text is cut short."""
        most = _INDEX_CHARACTERS // len(names)
        prefixes = [_prefix(each.declared, most) for each in types]
        parts = [self.quote(name) + prefix for name, prefix in zip(names, prefixes, strict=True)]
        return ", ".join(parts), not any(prefixes)

    def create_staging(self, shape: LabelShape, source: Relation) -> None:
        self._is_staging_lightly = self._stages_by_number(shape) and self._may_stage_lightly()
        if self._stages_by_number(shape):
            self._create_numbered_staging(shape.loaded, source)
        else:
            super().create_staging(shape, source)
        self.made(f"DROP TEMPORARY TABLE IF EXISTS {STAGING}")

    def _stages_by_number(self, shape: LabelShape) -> bool:
        """Whether the key can stand in for row numbers. Under a time limit, those cut the table."""
        return shape.is_numbered_table and not self.cutter.limit

    def _may_stage_lightly(self) -> bool:
        settings = dict(self.ask(light_staging.SETTINGS_SQL))
        return light_staging.is_allowed(settings) and not self._is_tmpdir_full

    def _create_numbered_staging(self, loaded: LabelShape, source: Relation) -> None:
        """InnoDB keeps its rows in key order. Aria is quicker with any index built afterwards."""
        columns = self._definitions(loaded, self.types_of(source.sql, loaded.carried), "NOT NULL")
        create = create_table(STAGING, "TEMPORARY")
        if self._is_staging_lightly:
            self.run(f"{create} ({columns}) {light_staging.ENGINE}")
        else:
            key = f"PRIMARY KEY ({self.listed(loaded.carried_names)})"
            self.run(f"{create} ({columns}, {key}) ENGINE = InnoDB")

    def index_staging(self, shape: LabelShape, source: Relation) -> None:
        types = self.types_of(source.sql, shape.carried)
        key, _ = self._indexed(shape.staged.carried_names, types)
        self.run(f"ALTER TABLE {STAGING} ADD INDEX ({key})")

    def prepare_staging(self, shape: LabelShape, source: Relation) -> None:
        is_in_key_order = self._stages_by_number(shape) and not self._is_staging_lightly
        if shape.keyed and not (self.cutter.limit or is_in_key_order):
            self.index_staging(shape, source)

    def drop_staging(self) -> None:
        self.run(f"DROP TEMPORARY TABLE {STAGING}")

    def create_from_staging(self, table: RelationName, shape: LabelShape, source: Relation) -> None:
        self._create_as(table, table, shape, source)

    def _create_as(
        self, table: RelationName, final: RelationName, shape: LabelShape, source: Relation
    ) -> None:
        """It is to be called `final`. With no time limit it appears whole or not at all."""
        types = self.types_of(source.sql, shape.carried)
        key, is_whole = self._indexed(shape.carried_names, types)
        parts = [self._definitions(shape, types, "NOT NULL" if shape.keyed else "NULL")]
        if shape.keyed and is_whole:
            parts.append(f"PRIMARY KEY ({key})")
        else:
            if shape.keyed:
                parts.append(f"INDEX {self.key_index_name(final)} ({key})")
            if self._requires_primary_keys():
                parts.append(_NUMBERED_INVISIBLY)
        name = self.sql(table)
        create = f"CREATE TABLE {name} ({', '.join(parts)}) ENGINE = InnoDB COMMENT '{TABLE_MARK}'"
        self.run(create if self.cutter.limit else f"{create} AS {self.from_staging(shape)}")
        self.made(f"DROP TABLE {name}")
        if self.cutter.limit:
            self.insert_staged(table, shape)

    def _requires_primary_keys(self) -> bool:
        settings = "'innodb_force_primary_key', 'sql_require_primary_key'"
        return bool(
            self.ask(f"SHOW VARIABLES WHERE Variable_name IN ({settings}) AND Value = 'ON'")
        )

    def replace_from_staging(
        self, table: RelationName, shape: LabelShape, source: Relation
    ) -> None:
        new = RelationName(table.schema, self.own_name("new", table.name), is_table=True)
        old = RelationName(table.schema, self.own_name("old", table.name), is_table=True)
        drop = f"DROP TABLE IF EXISTS {self.sql(new)}, {self.sql(old)}"
        self.run(drop)  # what a killed run left
        self.made(drop)
        self._create_as(new, table, shape, source)
        name = self.sql(table)
        self.run(f"RENAME TABLE {name} TO {self.sql(old)}, {self.sql(new)} TO {name}")
        self.made(f"RENAME TABLE {name} TO {self.sql(new)}, {self.sql(old)} TO {name}")
        # This fails if a foreign key that the account cannot see has followed the old table.
        self.run(drop)

    def mark_table(self, table: RelationName) -> bool:
        return self._alter_at_once(table, f"COMMENT '{TABLE_MARK}'")

    def retype_column(self, table: RelationName, name: str, type_: SqlType) -> None:
        definition = self._definition(table, name)
        if definition is None:
            raise WriteError(
                f"{table.name}.{name} must become {type_.sql}, and scalclust cannot keep the rest "
                "of its definition. Change its type with ALTER TABLE, and run this again."
            )
        modify = f"ALTER TABLE {self.sql(table)} MODIFY {self.quote(name)}"
        self.run(f"{modify} {type_.sql}{definition.rest}")
        self.made(f"{modify} {definition.type}{definition.rest}")

    def _definition(self, table: RelationName, name: str) -> Definition | None:
        ((_, created),) = self.ask(f"SHOW CREATE TABLE {self.sql(table)}")
        return definition_of(created, name)

    def _alter_at_once(self, table: RelationName, change: str) -> bool:
        """Commit, and then try a change that touches no row. Says whether it was made."""
        self.run("COMMIT")
        self._undo = []
        try:
            self.run(f"ALTER TABLE {self.sql(table)} {change}, ALGORITHM = INSTANT")
        except WriteError as error:
            if self.alters_online and isinstance(error, BlockedWrite):
                raise  # to be tried again
            return False
        return True

    def begin_applying(self, *, as_scanned: bool = False) -> None:
        # Nothing lasting has changed yet. A new transaction sees what others have done meanwhile.
        self.run("COMMIT")
        if as_scanned:
            return
        # By its present offset, since in a zone with clock changes two timestamps can look equal.
        assert isinstance(self.database, MySQL)
        self.ask(f"SET time_zone = {self.dialect.literal(self.database.users_time_zone)}")
        ((offset,),) = self.ask("SELECT TIME_FORMAT(TIMEDIFF(NOW(), UTC_TIMESTAMP()), '%H:%i')")
        self.run(f"SET time_zone = '{offset if offset.startswith('-') else '+' + offset}'")
        self.made("SET time_zone = '+00:00'")  # in which labels are loaded, if it is tried again

    def differs(self, left: str, right: str) -> str:
        return f"NOT ({left} <=> {right})"

    def as_text(self, number: str) -> str:
        return f"CONCAT({number})"

    def update(
        self, table: RelationName, values: dict[str, str], other: str, condition: str
    ) -> int:
        name = self.sql(table)
        settings = [f"{name}.{self.quote(column)} = {sql}" for column, sql in values.items()]
        for column in self.kept_from_updating(table):
            settings.append(f"{name}.{self.quote(column)} = {name}.{self.quote(column)}")
        return self.run(f"UPDATE {name}, {other} SET {', '.join(settings)} WHERE {condition}")

    def kept_from_updating(self, table: RelationName) -> list[str]:
        """Columns with ON UPDATE, which stay as they are only if the statement sets them."""
        columns = self.inspector.self_updating_columns(table)
        try:
            for column in columns:
                self.check_column_rights(table, column, needs_staging=False)
        except BlockedWrite:
            raise
        except WriteError:
            if set(columns) & set(self.database.primary_key(table)):
                raise
            log.warning(
                "%s will take the present time in rows whose label changes. "
                "Grant UPDATE on it, and scalclust keeps its values.",
                ", ".join(columns),
            )
            return []
        return columns

    def add_column(self, table: RelationName, name: str, kind: Kind = Kind.INTEGER) -> None:
        type_ = {Kind.BOOLEAN: "BOOLEAN", Kind.TEXT: EXACT_TEXT}.get(kind, "INT")
        alter = f"ALTER TABLE {self.sql(table)}"
        how = ", ALGORITHM = INSTANT" if self.alters_online else ""
        self.run(f"{alter} ADD COLUMN {self.quote(name)} {type_} COMMENT '{LABEL_MARK}'{how}")
        self.made(f"{alter} DROP COLUMN {self.quote(name)}")

    def create_index(self, table: RelationName, column: str) -> None:
        if name := self.index_to_create(table, column):
            how = " LOCK = NONE" if self.alters_online else ""
            self.run(f"CREATE INDEX {name} ON {self.sql(table)} ({self.quote(column)}){how}")

    def mark_column(self, table: RelationName, name: str) -> bool:
        try:
            definition = self._definition(table, name)
        except WriteError:  # the account has rights on some columns only
            return False
        if definition is None:
            return False
        repeated = f"{self.quote(name)} {definition.type}{definition.rest}"
        return self._alter_at_once(table, f"MODIFY {repeated} COMMENT '{LABEL_MARK}'")

    def claim(self, table: RelationName) -> bool:
        name = self.own_name("lock", table.schema, table.name)
        ((is_ours,),) = self.ask(f"SELECT GET_LOCK('{name}', 0)")
        return bool(is_ours)


def _sql_type(declared: str | bytes, collation: str | None) -> SqlType:
    text = declared.decode() if isinstance(declared, bytes) else declared
    text = _DISPLAY_WIDTH.sub(r"\1", text)
    # With no precision these have whole seconds, where other databases have no limit.
    if text in ("time", "datetime", "timestamp"):
        text += "(0)"
    return SqlType(text, collation or "")


def _prefix(text: str, most: int) -> str:
    """What follows a column's name in an index: a length, if it may exceed `most` characters."""
    sized = re.match(r"var(?:char|binary)\((\d+)", text)
    is_unsized = re.match(r"\w*(text|blob)", text)
    if is_unsized or (sized and int(sized[1]) > most):
        return f"({min(most, _MOST_PREFIX_CHARACTERS)})"
    return ""
