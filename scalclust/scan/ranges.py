"""Read one range of a plan."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing

import numpy as np

from scalclust.arrow import keep_rows, values
from scalclust.databases import View
from scalclust.databases.relation import Sample
from scalclust.errors import DataError
from scalclust.scan.plan import Plan
from scalclust.scan.position import Position
from scalclust.table import Batch, Field, Form, Table, Use

# A range up to this size is handed over whole, so a dropped connection leaves none half counted.
_HELD_BYTES = 24 << 20


def read_range(
    table: Table, plan: Plan, fields: Sequence[Field], start: Position
) -> Generator[Batch, None, None]:
    """The rest of the range that `start` is in. Batches have a key if the plan reads it."""
    if plan.reads_key:
        fields = [*fields, Field(table.key[0], Form.INTEGER, Use.KEY)]
    sample = Sample(plan.fraction, plan.seed) if plan.mode == "sample" else None
    if isinstance(table, View):
        conditions = plan.conditions(table, start.ranges_done)
        if start.key is not None:
            conditions.append(f"{table.database.dialect.quote(table.key[0].name)} >= {start.key}")
        theirs, sample = (sample, None) if table.database.can_sample else (None, sample)
        stream = table.read(fields, conditions, in_key_order=plan.in_key_order, sample=theirs)
    else:
        stream = table.read(fields)
    with closing(stream):
        batches = _with_keys(stream, table, plan) if plan.reads_key else stream
        if sample:
            batches = _sampled(batches, sample)
        batches = start.skip(filter(len, batches), table.name)
        if plan.is_split and isinstance(table, View) and table.database.is_remote:
            yield from _held(batches)
        yield from batches


def _with_keys(batches: Iterator[Batch], table: Table, plan: Plan) -> Iterator[Batch]:
    for batch in batches:
        keys = batch.key
        assert keys is not None
        if keys.null_count:
            raise DataError(
                f"The key {table.key[0].name!r} is NULL in some rows. "
                "Name another --key, or leave those rows out with --where."
            )
        is_filtered = plan.after is None or isinstance(table, View)
        yield batch if is_filtered else keep_rows(batch, values(keys, np.int64) > plan.after)


def _sampled(batches: Iterator[Batch], sample: Sample) -> Iterator[Batch]:
    rng = np.random.RandomState(sample.seed)  # its stream is frozen, which resuming relies on
    for batch in batches:
        yield keep_rows(batch, rng.random_sample(len(batch)) < sample.fraction)


def _held(batches: Iterator[Batch]) -> list[Batch]:
    held, size = [], 0
    while size < _HELD_BYTES and (batch := next(batches, None)) is not None:
        held.append(batch)
        size += batch.numbers.nbytes + sum(array.nbytes for array in batch.arrays)
    return held
