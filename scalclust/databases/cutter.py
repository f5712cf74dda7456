"""Cut the statements of a write into parts, where the server limits the time of each.

A statement that would go over a whole table is run once for each part, with the conditions that
select that part. With no limit there is one part, which has no conditions.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING

from scalclust.databases.label_shape import LabelledBatch, LabelShape
from scalclust.databases.lines import WHOLE, Line, NoLine, Span, key_line, where
from scalclust.databases.pace import Pace
from scalclust.databases.write_session import TimedOutWrite
from scalclust.errors import ScalclustError
from scalclust.table import Column

if TYPE_CHECKING:
    from scalclust.databases.writer import Writer

Parts = Iterator[list[str]]
# A write that runs past the limit all the same begins again, with parts this many times smaller.
_CAUTION_GROWTH = 4
_MOST_CAUTION = 64


class Cutter:
    """Tables are given by their names in SQL, since some are temporary."""

    def __init__(self, writer: "Writer") -> None:
        self.writer = writer
        self._caution = 1
        self._is_in_part = False  # whether the latest statement was one that it had cut

    @property
    def limit(self) -> float | None:
        """In seconds. A dry run shows each statement whole."""
        return None if self.writer.dry_run else self.writer.database.statement_limit

    # What differs between databases

    def line(self, table: str, alias: str) -> Line:
        return NoLine()

    def indexes(self, table: str) -> list[list[str]]:
        """The columns of each index that can find any row."""
        return []

    def looking_up(self, table: str, key: Sequence[str]) -> AbstractContextManager[None]:
        """Around joins of staged parts to the table, so that none of them reads all of it.

        `key` is empty if rows are joined by their addresses.
        """
        return nullcontext()

    # Parts

    def parts(self, table: str, alias: str = "") -> Parts:
        """Each row is in one part, as long as no one moves it. The caller's work is timed."""
        return self._walk(self.line(table, alias) if self.limit else NoLine())

    def parts_by_key(self, table: str, key: Sequence[Column]) -> Parts:
        """Rows with equal keys are in one part. The key must have an index, and no NULL."""
        usable = key if self.limit else []
        return self._walk(key_line(self.writer.ask, self.writer.dialect, table, usable))

    def _walk(self, line: Line) -> Parts:
        if isinstance(line, NoLine):
            yield []
            return
        pace, rest = self._pace(), WHOLE
        while True:
            with self._in_part(pace):
                mark = line.step(rest, pace.rows)
                yield line.within(Span(rest.after, mark))
            if mark is None:
                return
            rest = Span(mark)

    def _pace(self) -> Pace:
        assert self.limit
        return Pace(self.limit / self._caution)

    @contextmanager
    def _in_part(self, pace: Pace) -> Iterator[None]:
        self._is_in_part = True
        with pace.timed():
            yield
        self._is_in_part = False

    def cut_smaller(self, error: ScalclustError) -> bool:
        """After a failed transaction. Says whether it is worth another try."""
        if not (isinstance(error, TimedOutWrite) and self._is_in_part):
            return False
        self._is_in_part = False
        self._caution *= _CAUTION_GROWTH
        return self._caution <= _MOST_CAUTION

    # Statements

    def count(self, table: str, conditions: Sequence[str] = (), alias: str = "") -> int:
        """`alias` is the name by which the conditions know the table, if they must."""
        counts = (
            self.writer.count(table + where([*conditions, *part]))
            for part in self.parts(table, alias)
        )
        return sum(counts)

    def load(self, table: str, shape: LabelShape, batches: Iterable[LabelledBatch]) -> None:
        if not self.limit:
            self.writer.load(table, shape, batches)
            return
        pace = self._pace()
        for batch in batches:
            start = 0
            while start < len(batch.ids):
                stop = start + pace.rows
                with self._in_part(pace):
                    self.writer.load(table, shape, [batch.cut(start, stop)])
                start = stop

    def has_index(self, table: str, key: Sequence[str]) -> bool:
        return any(set(columns[: len(key)]) == set(key) for columns in self.indexes(table))

    def lacks(self, rows: str, table: str, key: Sequence[str]) -> str:
        """The condition that `rows`, which follows FROM and seeks a key in a table, gives none."""
        if self.limit and self.has_index(table, key):
            # For NOT EXISTS a planner may choose to read the whole table, once for each part.
            return f"(SELECT 1 FROM {rows} LIMIT 1) IS NULL"
        return f"NOT EXISTS (SELECT 1 FROM {rows})"
