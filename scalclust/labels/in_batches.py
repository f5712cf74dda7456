"""Label a column in short transactions that give way to the application.

Rows are read a range at a time, with no lock. Only those whose label differs are then written, by
`patch_queue`. Nothing records how far it came: another run finds the rows that still differ.
"""

import logging
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any

import numpy as np

from scalclust.databases import View
from scalclust.databases.database import LockedError
from scalclust.databases.label_shape import Carried, LabelShape
from scalclust.databases.lines import Cut, NoLine, Span, key_line
from scalclust.databases.patcher import Holding, Patch
from scalclust.databases.python_rows import python_batch_rows
from scalclust.databases.range_reader import Item, RangeReader, Read, line_of
from scalclust.databases.writer import BatchesToLabel
from scalclust.errors import ConnectionLostError, ScalclustError, WriteError
from scalclust.labels.column_update import warn_of_vanished
from scalclust.labels.counts import Counts
from scalclust.labels.destination import Written
from scalclust.labels.labelling_pass import rows_to_label
from scalclust.labels.patch_queue import PatchQueue, short_pace
from scalclust.labels.patience import LOCK_TIMEOUTS, Patience
from scalclust.labels.to_column import LabelColumn
from scalclust.table import Column, Kind

log = logging.getLogger("scalclust")
_HELD = Column("scalclust_held", Kind.TEXT)  # the label that a row has, as text


class _WholeRanges(RangeReader):
    """No statement is left open while its rows are written."""

    held_batches = None


class _FreshRanges(_WholeRanges):
    """Each range is a transaction of its own, so no lock or old version of a row is kept."""

    @contextmanager
    def attempt(self) -> Iterator[None]:
        database = self.view.database
        try:
            database.begin_reading()
            yield
        finally:
            with suppress(ConnectionLostError):  # which the next statement meets too
                database.end_reading()

    def read_range(self, read: Read[Item], rest: Span) -> Generator[Item, None, Cut]:
        for _ in range(LOCK_TIMEOUTS - 1):
            try:
                return (yield from super().read_range(read, rest))
            except LockedError:
                continue
        return (yield from super().read_range(read, rest))


class BatchedWrite:
    def __init__(self, column: LabelColumn, counts: Counts) -> None:
        assert column.patcher and column.target.batch_rows
        self._column = column
        self._writer = column.writer
        self._patcher = column.patcher
        self._counts = counts
        self._queue = PatchQueue(self._patcher, column.target.batch_rows)
        self._has_added_column = False

    def write(self, condition: str | None) -> Written:
        """Only the rows that meet the condition are labelled."""
        column, view = self._column, self._column.view
        with self._writer.looking():  # a mistake in --where must not leave a new column behind
            view.database.execute(f"SELECT 1 FROM {view.relation.sql}{view.where(['1 = 0'])}")
        with self._patcher.giving_way():
            with self._telling_what_stays():
                if column.new:
                    self._add_column()
                if self._writer.dry_run:
                    self._show_one_batch()
                else:
                    self._label(condition)
            column.take_over(self._mark)
            if column.target.index:
                self._index()
        warn_of_vanished(self._queue.vanished.total())
        return Written(self._queue.changed, dict(self._queue.vanished))

    # The table's definition

    def _add_column(self) -> None:
        patience, new = Patience(self._patcher), self._column.new
        assert new

        def add() -> None:
            with self._patcher.altering(patience.tries):
                new.add()

        patience.until_done(add)
        self._has_added_column = True

    def _mark(self) -> bool:
        patience = Patience(self._patcher)

        def mark() -> bool:
            with self._patcher.altering(patience.tries):
                return self._column.mark()

        try:
            return patience.until_done(mark)
        except WriteError:
            return False

    def _index(self) -> None:
        patience = Patience(self._patcher)
        try:
            patience.until_done(lambda: self._patcher.build_index(patience.tries, patience.seconds))
        except WriteError as error:
            log.warning("The labels are written, but not their index. %s", error)

    # The rows

    def _label(self, condition: str | None) -> None:
        with self._writer.reading(self._column.view) as reader:
            self._patcher.note_reader(reader)
            self._counts.start(reader.estimate_rows([condition]))
            shape = self._shape()
            with closing(self._read(reader, shape, condition)) as batches:
                for batch, carried in batches:
                    labels = self._counts.label(batch)
                    self._queue.write(self._patches(labels.ids, carried))
            self._queue.finish()
        self._counts.finish()

    def _shape(self) -> LabelShape:
        """What finds each row again, and then the label that it has."""
        name = self._writer.quote(self._column.column)
        held = Carried(_HELD.name, f"CAST({name} AS {self._writer.dialect.string})", _HELD)
        return LabelShape((*self._patcher.locators(), held), None, keyed=True)

    def _read(self, reader: View, shape: LabelShape, condition: str | None) -> BatchesToLabel:
        database, patcher = reader.database, self._patcher
        fields = self._counts.fields(reader)
        read = rows_to_label(self._writer, reader, fields, shape, [condition])
        most_rows = python_batch_rows(fields)
        pace = short_pace(database.statement_limit, most_rows)
        if not patcher.steps_by_key:
            line = line_of(reader) if database.is_remote else NoLine()
            return _WholeRanges(reader, line, pace).read(read)
        line = key_line(database.execute, database.dialect, reader.relation.sql, patcher.key)
        if not isinstance(line, NoLine):
            database.end_reading()
        return _FreshRanges(reader, line, pace).read(read)

    def _patches(self, ids: np.ndarray, carried: Sequence[Any]) -> list[Patch]:
        """For the rows that do not plainly hold their labels. The database has the last word."""
        *key, held = map(self._patcher.values, carried)
        patches = []
        for locator, text, id_ in zip(zip(*key, strict=True), held, ids.tolist(), strict=True):
            if id_ < 0:
                if text is not None:
                    patches.append(Patch(locator, None))
            elif text not in (str(id_), f"{id_}.0"):
                patches.append(Patch(locator, id_))
        return patches

    def _show_one_batch(self) -> None:
        patcher, example = self._patcher, [Patch((), None)]
        with patcher.transaction():
            patcher.take(example)
            patcher.update(example)
            patcher.find(example, Holding.ITS_LABEL)

    # After a failure

    @contextmanager
    def _telling_what_stays(self) -> Iterator[None]:
        try:
            yield
        except ScalclustError as error:
            error.args = (f"{error} {self._what_stays()}",)
            raise
        except KeyboardInterrupt as interrupt:
            interrupt.args = (self._what_stays(),)
            raise

    def _what_stays(self) -> str:
        changed = self._queue.changed
        if self._queue.is_in_doubt:
            return f"At least {changed:,} labels were written, and stay. Run it again for the rest."
        if changed:
            return f"{changed:,} labels were written, and stay. Run it again for the rest."
        if self._has_added_column:
            return "The column was added, but no label was written."
        return "No label was written."
