"""The pass itself: read rows, label them, and load the labels, all at once."""

from collections.abc import Iterator, Sequence

from scalclust.databases import View
from scalclust.databases.label_shape import LabelledBatch, LabelShape
from scalclust.databases.writer import Rows, Writer
from scalclust.labels.counts import Counts
from scalclust.models.predictor import Predictor
from scalclust.scan.prefetch import Prefetch

DEPTH = 4  # batches read ahead


def load_labels(
    writer: Writer,
    reader: View,
    parts: Sequence[Sequence[str | None]],
    predictor: Predictor,
    table: str,
    shape: LabelShape,
    counts: Counts,
) -> None:
    """Label the rows that meet the conditions of each of `parts`."""
    fields = predictor.layout.fields(reader)
    selected = [*map(writer.dialect.selected, fields), *(each.sql for each in shape.carried)]
    listed = ", ".join(f"{sql} AS scalclust_value{i}" for i, sql in enumerate(selected))

    def read() -> Rows:
        for conditions in parts:
            sql = f"SELECT {listed} FROM {reader.relation.sql}{reader.where(conditions)}"
            yield from writer.read(reader.database, sql, fields, shape)

    with Prefetch(read(), reader.cancel, DEPTH * reader.any_thread) as batches:

        def labelled() -> Iterator[LabelledBatch]:
            for batch, carried in batches:
                ids, scores = predictor.label(batch)
                counts.add(ids)
                yield LabelledBatch(carried, ids, scores if shape.score else None)

        writer.load(table, shape, labelled())
