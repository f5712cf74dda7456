"""Reading through SQLAlchemy alone: one query for the whole source, on one connection."""

import datetime
import decimal
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import sqlalchemy

from scalclust.databases.database import Database
from scalclust.databases.engines import engine_for
from scalclust.databases.generic.dialect import GenericDialect
from scalclust.databases.relation import RelationName, readings
from scalclust.errors import ConnectionLostError, ScalclustError, SourceError
from scalclust.table import Column, Kind

_KINDS = {
    bool: Kind.BOOLEAN,
    int: Kind.INTEGER,
    float: Kind.FLOAT,
    decimal.Decimal: Kind.FLOAT,
    str: Kind.TEXT,
    datetime.date: Kind.DATE,
    datetime.datetime: Kind.TIMESTAMP,
    datetime.timedelta: Kind.INTERVAL,
}
_PROBED_ROWS = 1000  # looked at to tell the kinds of a query's columns
_NEXT_VALUE = re.compile(r"\bnextval\b|\bnext value for\b", re.IGNORECASE)


class Generic(Database):
    driver_errors = (sqlalchemy.exc.SQLAlchemyError,)
    any_thread = False
    has_snapshot = False
    allows_begin_event = True  # it works through SQLAlchemy, which fires it
    can_sample = False
    can_split = False

    def open(self) -> Any:
        connection = engine_for(self.dsn).connect()
        self.dialect = GenericDialect(connection.dialect)
        self.inspector = sqlalchemy.inspect(connection)
        return connection.execution_options(no_parameters=True)

    def execute(self, sql: str) -> list[tuple[Any, ...]]:
        with self.explained():
            result = self.connection.exec_driver_sql(sql)
            return [tuple(row) for row in result] if result.returns_rows else []

    @contextmanager
    def cursor_over(self, sql: str) -> Iterator[Any]:
        streaming = {"stream_results": True}
        with self.connection.exec_driver_sql(sql, execution_options=streaming) as result:
            yield result

    def _listed(self, schema: str | None) -> list[RelationName]:
        """The tables and views of a schema, or of the default one."""
        with self.explained():
            tables = self.inspector.get_table_names(schema)
            views = self.inspector.get_view_names(schema)
        return [
            RelationName(schema, name, is_table=name in tables, visible=schema is None)
            for name in tables + views
        ]

    def catalog(self) -> list[RelationName]:
        return self._listed(None)

    def find(self, name: str) -> RelationName | None:
        # Listing every schema of a warehouse would be slow, so only a named one is looked at.
        named = super().find(name)
        if named:
            return named
        for schema, table in readings(name):
            if schema in self.inspector.get_schema_names():
                return next((each for each in self._listed(schema) if each.name == table), None)
        return None

    def table_columns(self, named: RelationName) -> list[Column]:
        with self.explained():
            described = self.inspector.get_columns(named.name, named.schema)
        if any(isinstance(each["type"], sqlalchemy.types.NullType) for each in described):
            return self.query_columns(self.dialect.qualified(named.schema, named.name))
        return [Column(each["name"], _kind(each["type"]), str(each["type"])) for each in described]

    def query_columns(self, sql: str) -> list[Column]:
        """Type codes differ from driver to driver, so the first values decide."""
        with self.explained(), self.cursor_over(f"SELECT * FROM {sql}") as result:
            names = list(result.keys())
            rows = result.fetchmany(_PROBED_ROWS)
        columns = []
        for place, name in enumerate(names):
            types = (type(row[place]) for row in rows if row[place] is not None)
            first_type = next(types, float)  # a column of NULLs is taken for numbers
            columns.append(Column(name, _KINDS.get(first_type, Kind.OTHER), first_type.__name__))
        return columns

    def primary_key(self, named: RelationName) -> tuple[str, ...]:
        with self.explained():
            found = self.inspector.get_pk_constraint(named.name, named.schema)
        return tuple(found["constrained_columns"])

    def foreign_key_columns(self, named: RelationName) -> set[str]:
        with self.explained():
            keys = self.inspector.get_foreign_keys(named.name, named.schema)
        return {name for key in keys for name in key["constrained_columns"]}

    def sequence_columns(self, named: RelationName) -> set[str]:
        with self.explained():
            described = self.inspector.get_columns(named.name, named.schema)
        return {each["name"] for each in described if _is_sequence(each)}

    @contextmanager
    def unless_refused(self) -> Iterator[None]:
        try:
            yield
        except ConnectionLostError:
            raise
        except (SourceError, NotImplementedError):
            with self.explained():
                self.connection.rollback()  # some databases take nothing else after an error

    def explain(self, error: BaseException, message: str) -> ScalclustError:
        if getattr(error, "connection_invalidated", False):
            return self.lost(message)
        return super().explain(error, message)


def _is_sequence(column: Mapping[str, Any]) -> bool:
    is_numbered = column.get("autoincrement") is True or bool(column.get("identity"))
    return is_numbered or bool(_NEXT_VALUE.search(str(column.get("default"))))


def _kind(type_: Any) -> Kind:
    try:
        return _KINDS.get(type_.python_type, Kind.OTHER)
    except NotImplementedError:
        return Kind.OTHER
