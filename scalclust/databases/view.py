"""A table, view or query in a database, as a source of rows."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any

from scalclust.databases.database import Database
from scalclust.databases.relation import QUERY_ALIAS, Relation, Sample
from scalclust.errors import SourceError
from scalclust.source import Source
from scalclust.table import Batch, Column, Field, Table


class View(Table):
    """Closing it closes the database."""

    def __init__(
        self, database: Database, source: Source, relation: Relation | None = None
    ) -> None:
        self.database, self.source = database, source
        self.relation = relation or describe(database, source)
        self.name = source.view or "The query"
        self.columns = self.relation.columns
        self.any_thread = database.any_thread
        self.highest_key: Any = None  # if known, and this connection can see no later row
        known = {column.name for column in self.columns}
        if known >= set(self.relation.primary_key):
            self.primary_key = self.relation.primary_key
        self.key = tuple(self.column(name) for name in source.key or self.primary_key)

    def where(self, conditions: Sequence[str | None] = ()) -> str:
        """Nothing, or a WHERE clause of the user's condition and these."""
        # The line break ends any comment that closes the user's SQL.
        own = f"{self.source.where}\n" if self.source.where else None
        parts = [f"({condition})" for condition in (own, *conditions) if condition]
        return " WHERE " + " AND ".join(parts) if parts else ""

    def read(
        self,
        fields: Sequence[Field],
        conditions: Sequence[str | None] = (),
        *,
        in_key_order: bool = False,
        sample: Sample | None = None,
    ) -> Generator[Batch, None, None]:
        dialect = self.database.dialect
        item, kept = self.relation.sql, None
        if sample:
            item, kept = self.database.sampled(self.relation, sample)
        # The aliases keep ORDER BY from meaning an output column of the same name.
        listed = ", ".join(f"{dialect.selected(f)} AS scalclust_{i}" for i, f in enumerate(fields))
        sql = f"SELECT {listed} FROM {item}{self.where([*conditions, kept])}"
        if in_key_order:
            sql += " ORDER BY " + ", ".join(dialect.quote(column.name) for column in self.key)
        return self.database.stream(sql, fields)

    def estimate_rows(self, conditions: Sequence[str | None] = ()) -> int | None:
        return self.database.estimate_rows(self.relation, self.where(conditions))

    def vector_width(self, column: Column) -> int:
        chosen = f"(SELECT * FROM {self.relation.sql}{self.where()}) AS chosen"
        return self.database.vector_width(replace(self.relation, sql=chosen), column)

    def fork(self, snapshot: str | None) -> "View":
        """The same rows on another connection."""
        first = self.database
        database = type(first)(first.dsn, write=False, lock_timeout=first.lock_timeout)
        try:
            database.begin_reading(snapshot)
        except BaseException:
            database.close()
            raise
        return View(database, self.source, self.relation)

    def cancel(self, force: bool = False) -> None:
        if force:
            self.database.sever()
        self.database.cancel()

    def close(self) -> None:
        self.database.close()


def describe(database: Database, source: Source) -> Relation:
    if source.view is None:
        sql = f"({query_text(source.query)}\n) {QUERY_ALIAS}"
        relation = Relation(sql, database.query_columns(sql))
    else:
        named = database.require(source.view)
        key = database.primary_key(named) if named.is_table else ()
        sql = database.dialect.qualified(named.schema, named.name)
        relation = Relation(sql, database.table_columns(named), named, key)
    if relation.is_table:
        return relation
    names = [column.name for column in relation.columns]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise SourceError(f"The query has two columns named {twice!r}. Rename one with AS.")
    labels = database.label_names()
    marked = [replace(c, is_label=True) if c.name in labels else c for c in relation.columns]
    return replace(relation, columns=marked)


def query_text(query: Any) -> str:
    return str(query).strip().rstrip("; \t\r\n")
