"""A table, view or query in a database, as a source of rows.

Every SELECT of a scan is written here. The scan itself speaks only of fields and `Bound`s: it asks
a view about its keys to decide where to cut, and then for the rows between two cuts.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any

from scalclust.databases.bounds import Axis, Bound, Condition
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
        self.database = database
        self.source = source
        self.relation = relation or _describe(database, source)
        self.name = source.view or "The query"
        self.columns = self.relation.columns
        self.any_thread = database.any_thread
        # A key that no row passes, as long as this connection keeps its snapshot. None if unknown.
        self.highest_key: Any = None
        # The user may lack the right to read the primary key's columns.
        readable = {column.name for column in self.columns}
        if readable.issuperset(self.relation.primary_key):
            self.primary_key = self.relation.primary_key
        self.key = tuple(self.column(name) for name in source.key or self.primary_key)

    # Rows

    def read(
        self,
        fields: Sequence[Field],
        conditions: Sequence[Condition] = (),
        *,
        in_key_order: bool = False,
        sample: Sample | None = None,
    ) -> Generator[Batch, None, None]:
        dialect = self.database.dialect
        from_item = self.relation.sql
        if sample:
            from_item, is_in_sample = self.database.sampled(self.relation, sample)
            conditions = [*conditions, is_in_sample]
        # The aliases keep ORDER BY from meaning an output column of the same name.
        selected = [f"{dialect.selected(each)} AS scalclust_{i}" for i, each in enumerate(fields)]
        sql = f"SELECT {', '.join(selected)} FROM {from_item}{self.where(conditions)}"
        if in_key_order:
            sql += " ORDER BY " + ", ".join(dialect.quote(column.name) for column in self.key)
        return self.database.stream(sql, fields)

    def estimate_rows(self, conditions: Sequence[Condition] = ()) -> int | None:
        return self.database.estimate_rows(self.relation, self.where(conditions))

    def vector_width(self, column: Column) -> int:
        chosen = f"(SELECT * FROM {self._rows()}) AS chosen"
        return self.database.vector_width(replace(self.relation, sql=chosen), column)

    # Questions whose answers say where to cut. "The key" is its first column.

    def can_cut_by_key(self) -> bool:
        return bool(self.key) and self.database.dialect.can_cut_by(self.key[0])

    def count_rows(self, bounds: Sequence[Bound]) -> int:
        ((count,),) = self.database.execute(f"SELECT count(*) FROM {self._rows(bounds)}")
        return int(count)

    def find_highest_key(self, bounds: Sequence[Bound]) -> Any:
        """In a form that a `Bound` can take back unchanged, or None if there are no rows."""
        top = self.database.dialect.exact(self.key[0], f"max({self._axis_sql(Axis.KEY)})")
        ((highest,),) = self.database.execute(f"SELECT {top} FROM {self._rows(bounds)}")
        return highest

    def key_span(self, bounds: Sequence[Bound]) -> tuple[Any, Any]:
        """The lowest key and the highest."""
        key = self._axis_sql(Axis.KEY)
        sql = f"SELECT min({key}), max({key}) FROM {self._rows(bounds)}"
        ((low, high),) = self.database.execute(sql)
        return low, high

    def every_nth(self, axis: Axis, n: int, bounds: Sequence[Bound]) -> list[Any]:
        """Every n-th key or address, in order. The database counts, and sends only those."""
        value = self._axis_sql(axis)
        rows = self._rows([*bounds, f"{value} IS NOT NULL"])
        numbered = (
            f"SELECT {value} AS cut, row_number() OVER (ORDER BY {value}) AS place FROM {rows}"
        )
        cut = self.database.dialect.exact(self.key[0], "cut") if axis is Axis.KEY else "cut"
        found = self.database.execute(
            f"SELECT {cut} FROM ({numbered}) AS numbered WHERE place % {n} = 0 ORDER BY place"
        )
        return [row[0] for row in found]

    # Conditions as SQL

    def where(self, conditions: Sequence[Condition] = ()) -> str:
        """Nothing, or a WHERE clause of the user's condition and these."""
        parts = []
        if self.source.where:
            # The line break ends any comment that closes the user's SQL.
            parts.append(f"{self.source.where}\n")
        for condition in conditions:
            if isinstance(condition, Bound):
                parts.append(self._bound_sql(condition))
            elif condition:
                parts.append(condition)
        if not parts:
            return ""
        return " WHERE " + " AND ".join(f"({part})" for part in parts)

    def _rows(self, conditions: Sequence[Condition] = ()) -> str:
        """What follows FROM to get the rows that meet the conditions."""
        return self.relation.sql + self.where(conditions)

    def _axis_sql(self, axis: Axis) -> str:
        if axis is Axis.ADDRESS:
            return self.database.address(self.relation)
        return self.database.dialect.quote(self.key[0].name)

    def _bound_sql(self, bound: Bound) -> str:
        subject = self._axis_sql(bound.axis)
        if bound.axis is Axis.ADDRESS:
            literal = self.database.address_literal(int(bound.value))
        else:
            literal = self.database.dialect.literal(bound.value)
        sql = f"{subject} {bound.comparison.value} {literal}"
        if bound.keeps_null_keys and self._key_may_be_null():
            sql += f" OR {subject} IS NULL"
        return sql

    def _key_may_be_null(self) -> bool:
        is_primary = self.key[0].name in self.relation.primary_key
        return not (is_primary and self.database.keys_are_never_null)

    # The connection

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


def _describe(database: Database, source: Source) -> Relation:
    """Look up the source's columns and primary key."""
    if source.view is None:
        sql = f"({query_text(source.query)}\n) {QUERY_ALIAS}"
        relation = Relation(sql, database.query_columns(sql))
    else:
        named = database.require(source.view)
        primary_key = database.primary_key(named) if named.is_table else ()
        sql = database.dialect.qualified(named.schema, named.name)
        relation = Relation(sql, database.table_columns(named), named, primary_key)
    if relation.is_table:
        return relation
    _check_distinct_names(relation.columns)
    return replace(relation, columns=_with_labels_marked(database, relation.columns))


def _check_distinct_names(columns: list[Column]) -> None:
    names = [column.name for column in columns]
    for name in filter(None, names):
        if names.count(name) > 1:
            raise SourceError(f"The query has two columns named {name!r}. Rename one with AS.")


def _with_labels_marked(database: Database, columns: list[Column]) -> list[Column]:
    """A view or query loses the mark of a label column, so the name has to tell."""
    label_names = database.label_names()
    return [
        replace(column, is_label=True) if column.name in label_names else column
        for column in columns
    ]


def query_text(query: Any) -> str:
    """The user's query without its final semicolon, so that it can be a subquery."""
    return str(query).strip().rstrip("; \t\r\n")
