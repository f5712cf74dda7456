"""Cutting statements in PostgreSQL, where every table is cut by its pages."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from scalclust.databases.cutter import Cutter
from scalclust.databases.lines import Line, PageLine
from scalclust.databases.postgresql.partitions import with_tree

_ROWS_A_PAGE = 150  # of a table of labels; wider rows make smaller parts
_JOINS_OF_WHOLE_TABLES = ("enable_hashjoin", "enable_mergejoin")


class PostgreSQLCutter(Cutter):
    def _oid(self, table: str) -> str:
        return f"{self.writer.dialect.literal(table)}::regclass"

    def size(self, table: str) -> tuple[int, int]:
        """The pages of the table or of its largest partition, and how many tables it is made of."""
        ((pages, tables),) = self.writer.ask(
            f"{with_tree(self._oid(table))} "
            "SELECT max(pg_relation_size(id)) / current_setting('block_size')::int, count(*) "
            "FROM tree"
        )
        return pages, tables

    def line(self, table: str, alias: str) -> Line:
        """One part of a partitioned table takes the same pages of every partition."""
        pages, tables = self.size(table)
        address = f"{alias}.ctid" if alias else "ctid"
        return PageLine(address, self.writer.database.address_literal, pages, tables * _ROWS_A_PAGE)

    def indexes(self, table: str) -> list[list[str]]:
        rows = self.writer.ask(
            "SELECT ARRAY(SELECT coalesce(attname::text, '') "
            "FROM unnest(indkey::int2[]) WITH ORDINALITY AS k (number, place) "
            "LEFT JOIN pg_attribute ON attrelid = indrelid AND attnum = number "
            "WHERE place <= indnkeyatts ORDER BY place) "
            "FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am am ON am.oid = relam "
            f"WHERE indrelid = {self._oid(table)} AND indisvalid AND indpred IS NULL "
            "AND amname IN ('btree', 'hash')"
        )
        return [columns for (columns,) in rows]

    @contextmanager
    def looking_up(self, table: str, key: Sequence[str]) -> Iterator[None]:
        if not self.limit or (key and not self.has_index(table, key)):
            yield
            return
        ask = self.writer.ask
        before = {name: ask(f"SHOW {name}")[0][0] for name in _JOINS_OF_WHOLE_TABLES}
        for name in before:
            self.writer.run(f"SET LOCAL {name} = off")
        yield
        for name, value in before.items():
            self.writer.run(f"SET LOCAL {name} = {value}")
