"""Labels in a CSV or Parquet file."""

import os
from collections.abc import Iterator, Sequence
from itertools import chain

import pyarrow as pa

from scalclust.arrow import array_from_numpy
from scalclust.databases.export import Export, exports
from scalclust.databases.label_shape import CLUSTER_ID, LabelledBatch
from scalclust.errors import DataError, OptionError
from scalclust.labels.columns import beside_labels
from scalclust.labels.counts import Counts
from scalclust.labels.labelling_pass import DEPTH
from scalclust.models.predictor import Predictor
from scalclust.scan.opening import open_table
from scalclust.scan.prefetch import Prefetch
from scalclust.source import Source
from scalclust.table import Batch, Field, Use


def check_file(source: Source, output: str) -> None:
    from scalclust.files import check_output

    check_output(output)
    paths = [os.path.expanduser(path) for path in (output, source.file or "")]
    if all(map(os.path.exists, paths)) and os.path.samefile(*paths):
        raise OptionError(f"{output} is the file being read. Name another with --output.")


def write_file(predictor: Predictor, source: Source, output: str, counts: Counts) -> None:
    from scalclust.files import write_batches

    with open_table(source) as table:
        fields = predictor.layout.fields(table)
        kept = beside_labels(table.key or table.columns, predictor.score_name)
        ways = exports(table, list(kept.values()))
        fields += [
            Field(c, form, Use.CARRIED) for c, (form, _) in zip(kept.values(), ways, strict=True)
        ]
        counts.start(table.estimate_rows())
        with Prefetch(table.read(fields), table.cancel, DEPTH * table.any_thread) as batches:
            names = [*kept, CLUSTER_ID, predictor.score_name]
            records = _records(predictor, batches, ways, names, counts)
            if (first := next(records, None)) is None:
                raise DataError(f"{table.name} has no rows to label. Check it, and any --where.")
            write_batches(output, first.schema, chain([first], records))


def _records(
    predictor: Predictor,
    batches: Iterator[Batch],
    ways: Sequence[Export],
    names: list[str],
    counts: Counts,
) -> Iterator[pa.RecordBatch]:
    for batch in filter(len, batches):
        pairs = zip(batch.carried, ways, strict=True)
        # Unchecked, so that an integer beyond 2^53 in a column of reals is rounded.
        carried = [a if to is None else a.cast(to, safe=False) for a, (_, to) in pairs]
        labelled = LabelledBatch(carried, *predictor.label(batch))
        counts.add(labelled.ids)
        labels = [array_from_numpy(*pair) for pair in labelled.labels()]
        yield pa.RecordBatch.from_arrays([*carried, *labels], names)
    counts.finish()
