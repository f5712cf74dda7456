"""Short transactions in DuckDB, where others can only be connections of this process.

Nothing waits here. Of two transactions that update one column of a row, the later fails, and any
that is open fails when the table's definition changes.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from scalclust.databases.label_shape import Carried
from scalclust.databases.patcher import GIVEN, Patch, Patcher
from scalclust.databases.write_session import BlockedWrite
from scalclust.errors import OptionError
from scalclust.table import Column, Kind

if TYPE_CHECKING:
    from scalclust.databases.duckdb.writing import DuckDBWriter

_LENT = "scalclust_patches"


class DuckDBPatcher(Patcher):
    # No index puts rows in order here. Row ids stay as they are while the snapshot lasts.
    steps_by_key = False
    writer: "DuckDBWriter"

    def choose_key(self) -> list[Column]:
        # To update an indexed column DuckDB writes the whole row anew, without a conflict.
        self._moves_rows = self.writer.inspector.is_indexed(self.table, self.column)
        if self._moves_rows and self.writer.has_company():
            raise OptionError(
                f"{self.column} has an index, so DuckDB could lose another connection's update of "
                "a row while it is labelled. Drop the index, or close the other connections."
            )
        return self.primary_key() or [self.row_id()]

    def same_key(self, column: Column, own: str, given: str) -> str:
        if column.type_name != "VARCHAR":
            return super().same_key(column, own, given)
        # A primary key tells apart what the column's collation makes equal.
        return f"encode({own}) = encode({given})"

    def values(self, carried: Any) -> list[Any]:
        return list(carried.to_pylist())

    def locators(self) -> list[Carried]:
        """As text where Arrow would make something else of an integer."""
        return [
            each._replace(sql=f"CAST({each.sql} AS VARCHAR)")
            if self.writer.dialect.may_pass_64_bits(each.column)
            else each
            for each in super().locators()
        ]

    def given(self, patches: Sequence[Patch]) -> str:
        """Through Arrow, since DuckDB is slow to parse a long list of values."""
        if self.writer.dry_run:
            return super().given(patches)
        keys = zip(*(patch.locator for patch in patches), strict=True)
        labels = pa.array([patch.label for patch in patches], pa.int32())
        arrays = [pa.array(range(len(patches))), labels, *map(pa.array, keys)]
        names = [f"column{i + 1}" for i in range(len(arrays))]
        with self.writer.explained():
            self.writer.database.connection.register(_LENT, pa.table(arrays, names))
        typed = [
            name if column.kind is Kind.TEXT else f"CAST({name} AS {column.type_name}) AS {name}"
            for name, column in zip(names[2:], self.key, strict=True)
        ]
        return f"(SELECT column1, column2, {', '.join(typed)} FROM {_LENT}) AS {GIVEN}"

    @contextmanager
    def altering(self, tries: int) -> Iterator[None]:
        if not self.writer.dry_run and self.writer.meets_open_update():
            raise BlockedWrite("Another connection has a transaction or a result open.")
        with self.transaction():
            yield

    def count_labelled(self, patches: Sequence[Patch], changed: int) -> int:
        if self._moves_rows and not self.view.primary_key:
            return changed
        return super().count_labelled(patches, changed)
