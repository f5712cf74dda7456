"""The pass itself: read rows, label them, and load the labels, all at once.

Rows are read ahead on a thread, and each batch is labelled when the writer asks for it. So only a
few batches are in memory at a time.
"""

from collections.abc import Generator, Iterator, Sequence

from scalclust.databases import View
from scalclust.databases.bounds import Condition
from scalclust.databases.label_shape import LabelledBatch, LabelShape
from scalclust.databases.writer import BatchesToLabel, Writer
from scalclust.labels.counts import Counts
from scalclust.models.predictor import Predictor
from scalclust.scan.prefetch import Prefetch
from scalclust.table import Batch, Field, Table

_BATCHES_AHEAD = 4


def read_ahead_depth(table: Table) -> int:
    """For `Prefetch`: 0 if only the thread that opened the table may read it."""
    return _BATCHES_AHEAD if table.any_thread else 0


def read_in_ranges(table: Table, fields: Sequence[Field]) -> Generator[Batch, None, None]:
    """Every row, once."""
    return table.read(fields)


def load_labels(
    writer: Writer,
    reader: View,
    parts: Sequence[Sequence[Condition]],
    predictor: Predictor,
    table: str,
    shape: LabelShape,
    counts: Counts,
) -> None:
    """Label rows into `table`. Each of `parts` holds the conditions of one query."""
    fields = predictor.layout.fields(reader)
    selected = [writer.dialect.selected(field) for field in fields]
    selected += shape.selected
    listed = ", ".join(f"{sql} AS scalclust_value{i}" for i, sql in enumerate(selected))

    def read() -> BatchesToLabel:
        for conditions in parts:
            sql = f"SELECT {listed} FROM {reader.relation.sql}{reader.where(conditions)}"
            yield from writer.read(reader.database, sql, fields, shape)

    with Prefetch(read(), reader.cancel, read_ahead_depth(reader)) as batches:

        def labelled() -> Iterator[LabelledBatch]:
            for batch, carried in batches:
                labels = predictor.label(batch)
                counts.add(labels)
                yield LabelledBatch(carried, labels.ids, labels.scores if shape.score else None)

        writer.load(table, shape, labelled())
