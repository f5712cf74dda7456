"""Writing to MySQL and MariaDB.

Here every CREATE and ALTER commits, so a rollback does not take it back. A table is therefore made
whole in one statement, or made aside and swapped in by RENAME. For anything else that is created,
`made` notes the statement that removes it after a failure.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager

from scalclust.databases.database import LABEL_MARK
from scalclust.databases.label_shape import Carried, LabelledBatch, LabelShape
from scalclust.databases.mysql import errors
from scalclust.databases.relation import Relation, RelationName
from scalclust.databases.write_failures import no_space, read_only
from scalclust.databases.writer import (
    STAGING,
    TABLE_MARK,
    Writer,
    create_table,
    read_as_objects,
)
from scalclust.errors import OptionError, WriteError
from scalclust.table import Column, Kind

_NAME_CHARACTERS = 64
# An index holds 3,072 bytes, of which a character may take four.
_INDEX_CHARACTERS = 700
_MOST_PREFIX_CHARACTERS = 255  # a TINYTEXT is no longer, and an index cannot take more than all
_LAST_NAME_CHARACTER = "\uffff"  # names are stored in at most three bytes a character
_COMMENT_CLAUSE = re.compile(r" COMMENT '(?:[^'\\]|''|\\.)*'")


class MySQLWriter(Writer):
    current_schema = "DATABASE()"
    timestamp = "DATETIME"
    text = "LONGTEXT CHARACTER SET utf8mb4 COLLATE utf8mb4_bin"
    name_type = "VARCHAR(64) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin"
    loads_in_place = False
    indexes_in_transaction = False
    addresses_are_unique = False
    many_writers = True
    read = staticmethod(read_as_objects)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        # Strict, or a key too long for its column would be cut. With autocommit off, the
        # statements that follow a CREATE or ALTER are in a transaction again.
        self.run("SET sql_mode = CONCAT(@@sql_mode, ',STRICT_ALL_TABLES'), autocommit = 0")
        with super().transaction():
            yield

    def made(self, undo: str) -> None:
        self._undo.append(undo)

    def explain(self, error: BaseException, message: str) -> str | None:
        if errors.is_out_of_space(error, message):
            return no_space(message)
        if errors.code_of(error) in errors.READ_ONLY:
            return read_only(message)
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

    def _about(self, named: RelationName, wanted: str, listing: str, more: str = "") -> str:
        """A column of a table of information_schema, or nothing if `named` is not in it."""
        schema, name = map(self.dialect.literal, (named.schema, named.name))
        rows = self.ask(
            f"SELECT {wanted} FROM information_schema.{listing} "
            f"WHERE table_schema = {schema} AND table_name = {name}{more}"
        )
        return str(rows[0][0] or "") if rows else ""

    def comment(self, table: RelationName) -> str:
        return self._about(table, "table_comment", "tables")

    def definition(self, view: RelationName) -> str:
        return self._about(view, "view_definition", "views")

    def has_index(self, table: RelationName, name: str) -> bool:
        return bool(self._about(table, "index_name", "statistics", f" AND index_name = '{name}'"))

    def _rehearse(self, *statements: str) -> None:
        """Check the rights to these statements and to a staging table. Preparing runs nothing."""
        with self.explained():
            for sql in (f"CREATE TEMPORARY TABLE {STAGING} (a INT)", *statements):
                self._execute(f"PREPARE scalclust_probe FROM {self.dialect.literal(sql)}")

    def check_table_rights(self, table: RelationName, *, exists: bool) -> None:
        sql = self.sql(table)
        if exists:
            self._rehearse(f"DELETE FROM {sql}", f"INSERT INTO {sql} VALUES ()")
        else:
            self._rehearse(f"CREATE TABLE {sql} AS SELECT 1 AS a")

    def check_column_rights(self, table: RelationName, column: str | None) -> None:
        if column:
            self._rehearse(f"UPDATE {self.sql(table)} SET {self.quote(column)} = 0")
        else:
            self._rehearse()

    def same_type(self, wanted: Column, held: Column) -> bool:
        # Of a query's column only the family is known.
        is_family = wanted.type_name.isalpha() and wanted.kind is held.kind
        return is_family or wanted.type_name == held.type_name

    def addresses(self, relation: Relation, features: Sequence[Column]) -> list[Carried]:
        """Rows have no address here. But those with the same features have the same label."""
        parts = ", ".join(map(self._in_hex, features))
        digest = f"CAST(UNHEX(SHA2(CONCAT_WS(',', {parts}), 256)) AS BINARY(32))"
        return [Carried("digest", digest, Column("digest", Kind.OTHER), is_computed=True)]

    def _in_hex(self, column: Column) -> str:
        """Text that differs whenever the column's value does, and that holds no comma."""
        sql = self.quote(column.name)
        if column.kind is Kind.FLOAT:
            sql = self.dialect.number(column, sql)  # the text of a FLOAT has only six digits
        return f"COALESCE(HEX(CAST({sql} AS BINARY)), '-')"

    def load(self, table: str, shape: LabelShape, batches: Iterable[LabelledBatch]) -> None:
        into = f"INSERT INTO {table} ({self.listed(shape.names)}) VALUES "
        shown_marks = ", ".join("?" for _ in shape.names)
        self.statements.append(f"{into}({shown_marks})")
        # PyMySQL puts in the values with Python's % operator.
        marks = ", ".join("%s" for _ in shape.names)
        sql = f"{into.replace('%', '%%')}({marks})"
        with self.explained(), closing(self.database.connection.cursor()) as cursor:
            for batch in batches:
                cursor.executemany(sql, list(batch.rows()))  # sent as statements of many rows

    def create_empty(self, table: str, shape: LabelShape, source: Relation, kind: str = "") -> None:
        types = zip(shape.label_names, ("INT", "DOUBLE"), strict=False)
        labels = ", ".join(f"{self.quote(name)} {type_}" for name, type_ in types)
        carried = ", ".join(f"{each.sql} AS {self.quote(each.name)}" for each in shape.carried)
        self.run(
            f"{create_table(table, kind)} ({labels}) ENGINE = InnoDB "
            f"AS SELECT {carried} FROM {source.sql} LIMIT 0"
        )

    def _key(self, shape: LabelShape, *, primary: bool) -> str:
        """The clause that indexes the carried columns, whose types the staging table tells.

        Long text is indexed by its start. That need not be unique, so it makes no primary key.
        """
        described = [] if self.dry_run else self.ask(f"DESCRIBE {STAGING}")
        types = {name: declared for name, declared, *_ in described}
        most = _INDEX_CHARACTERS // len(shape.carried)
        prefixes = [_prefix(types.get(name, ""), most) for name in shape.staged.carried_names]
        pairs = zip(shape.carried_names, prefixes, strict=True)
        parts = ", ".join(self.quote(name) + prefix for name, prefix in pairs)
        if primary and not any(prefixes):
            return f"PRIMARY KEY ({parts})"
        return f"INDEX ({parts})"

    def prepare_staging(self, shape: LabelShape) -> None:
        if shape.keyed:
            self.run(f"ALTER TABLE {STAGING} ADD {self._key(shape.staged, primary=False)}")

    def drop_staging(self) -> None:
        self.run(f"DROP TEMPORARY TABLE {STAGING}")

    def create_from_staging(self, table: RelationName, shape: LabelShape) -> None:
        # One statement, so that the table appears whole or not at all.
        key = f" ({self._key(shape, primary=True)})" if shape.keyed else ""
        self.run(
            f"CREATE TABLE {self.sql(table)}{key} ENGINE = InnoDB COMMENT '{TABLE_MARK}' "
            f"AS {self.from_staging(shape)}"
        )

    def replace_from_staging(self, table: RelationName, shape: LabelShape) -> None:
        new = RelationName(table.schema, self.own_name("new", table.name), is_table=True)
        old = RelationName(table.schema, self.own_name("old", table.name), is_table=True)
        drop = f"DROP TABLE IF EXISTS {self.sql(new)}, {self.sql(old)}"
        self.run(drop)  # what a killed run left
        self.made(drop)
        self.create_from_staging(new, shape)
        name = self.sql(table)
        self.run(f"RENAME TABLE {name} TO {self.sql(old)}, {self.sql(new)} TO {name}")
        self.attempt(drop)

    def differs(self, left: str, right: str) -> str:
        return f"NOT ({left} <=> {right})"

    def update(
        self, table: RelationName, values: dict[str, str], other: str, condition: str
    ) -> int:
        settings = ", ".join(f"{self.quote(name)} = {sql}" for name, sql in values.items())
        return self.run(f"UPDATE {self.sql(table)}, {other} SET {settings} WHERE {condition}")

    def add_column(self, table: RelationName, name: str) -> None:
        alter = f"ALTER TABLE {self.sql(table)}"
        self.run(f"{alter} ADD COLUMN {self.quote(name)} INT COMMENT '{LABEL_MARK}'")
        self.made(f"{alter} DROP COLUMN {self.quote(name)}")

    def adopt_column(self, table: RelationName, column: Column) -> bool:
        """The comment changes only with the whole definition, so the server's own is repeated."""
        ((_, created),) = self.ask(f"SHOW CREATE TABLE {self.sql(table)}")
        start = f"  {self.quote(column.name)} "
        line = next((each for each in created.splitlines() if each.startswith(start)), None)
        if line is None:
            return False
        definition = _COMMENT_CLAUSE.sub("", line.strip().rstrip(","))
        try:
            self.run(f"ALTER TABLE {self.sql(table)} MODIFY {definition} COMMENT '{LABEL_MARK}'")
        except WriteError:
            return False
        return True

    def create_catalog_table(self, table: RelationName, columns: str) -> None:
        self.run(f"CREATE TABLE {self.sql(table)} ({columns}) ENGINE = InnoDB")

    def claim(self, table: RelationName) -> bool:
        name = self.own_name("lock", table.schema, table.name)
        ((is_ours,),) = self.ask(f"SELECT GET_LOCK('{name}', 0)")
        return bool(is_ours)


def _prefix(declared: str | bytes, most: int) -> str:
    """What follows a column's name in an index: a length, if it may exceed `most` characters."""
    text = declared.decode() if isinstance(declared, bytes) else declared
    sized = re.match(r"var(?:char|binary)\((\d+)", text)
    is_unsized = re.match(r"\w*(text|blob)", text)
    if is_unsized or (sized and int(sized[1]) > most):
        return f"({min(most, _MOST_PREFIX_CHARACTERS)})"
    return ""
