"""The pass itself: read rows, label them, and load the labels, all at once.

Rows are read ahead on a thread, and each batch is labelled when the writer asks for it. So only a
few batches are in memory at a time.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from scalclust.databases import View
from scalclust.databases.bounds import Condition
from scalclust.databases.label_shape import LabelledBatch, LabelShape
from scalclust.databases.lines import WHOLE, Span
from scalclust.databases.range_reader import read_within_limit
from scalclust.databases.writer import BatchesToLabel, Writer
from scalclust.labels.counts import Counts
from scalclust.scan.prefetch import Prefetch
from scalclust.table import Batch, Field, Table

_BATCHES_AHEAD = 4


class Portion(NamedTuple):
    """Some of the source's rows. With no time limit they are read by one query."""

    conditions: Sequence[Condition]
    span: Span = WHOLE  # of the source's line, where there is a limit


def read_ahead_depth(table: Table) -> int:
    """For `Prefetch`: 0 if only the thread that opened the table may read it."""
    return _BATCHES_AHEAD if table.any_thread else 0


def read_in_ranges(table: Table, fields: Sequence[Field]) -> Generator[Batch, None, None]:
    """Every row, once, in statements that keep within any time limit of the server's."""
    if isinstance(table, View):
        return read_within_limit(table, partial(table.read, fields))
    return table.read(fields)


def rows_to_label(
    writer: Writer,
    reader: View,
    fields: Sequence[Field],
    shape: LabelShape,
    conditions: Sequence[Condition],
) -> Callable[[list[str]], BatchesToLabel]:
    """What reads the rows that meet these conditions, and those of a range."""
    selected = [writer.dialect.selected(field) for field in fields]
    selected += shape.selected
    listed = ", ".join(f"{sql} AS scalclust_value{i}" for i, sql in enumerate(selected))

    def read(in_range: list[str]) -> BatchesToLabel:
        sql = f"SELECT {listed} FROM {reader.relation.sql}{reader.where([*conditions, *in_range])}"
        return writer.read(reader.database, sql, fields, shape)

    return read


def load_labels(
    writer: Writer,
    reader: View,
    portions: Sequence[Portion],
    table: str,
    shape: LabelShape,
    counts: Counts,
) -> None:
    """Label rows into `table`."""
    fields = counts.fields(reader)
    reads = [rows_to_label(writer, reader, fields, shape, each.conditions) for each in portions]

    def read_all() -> BatchesToLabel:
        for read, portion in zip(reads, portions, strict=True):
            yield from read_within_limit(reader, read, portion.span)

    with Prefetch(read_all(), reader.cancel, read_ahead_depth(reader)) as batches:

        def labelled() -> Iterator[LabelledBatch]:
            for batch, carried in batches:
                labels = counts.label(batch)
                scores = labels.scores if shape.score else None
                is_outlier = labels.is_outlier if shape.outlier else None
                yield LabelledBatch(carried, labels.ids, scores, is_outlier)

        writer.cutter.load(table, shape, labelled())
