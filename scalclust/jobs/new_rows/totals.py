"""Whether some rows, taken together, are those that a mark stands for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scalclust.databases.bounds import Bound
from scalclust.features.layout import Feature, Role
from scalclust.scan.growing import read_within
from scalclust.scan.position import WRAP, checksum
from scalclust.store.marks import Mark
from scalclust.store.run import Run
from scalclust.table import Table

# Of a column's size: far above the rounding in a mean, and below what one other row does to it.
_MEAN_TOLERANCE = 1e-10


class Total(NamedTuple):
    rows: int
    checksum: int
    sums: np.ndarray  # of each number


def total_of(run: Run, table: Table, bounds: Sequence[Bound]) -> Total:
    layout = run.engine.layout
    rows, summed, sums = 0, 0, np.zeros(layout.batch_width)
    for batch in filter(len, read_within(table, layout.fields(table, weighted=True), bounds)):
        rows += len(batch)
        summed += checksum(batch)
        with np.errstate(all="ignore"):
            sums += batch.numbers.sum(axis=0)
    return Total(rows, summed % WRAP, sums)


def holds_same_values(run: Run, mark: Mark, total: Total) -> bool | None:
    """None if it cannot be told. `run` has not yet begun the update."""
    if mark.checksum is not None:
        return total.checksum == mark.checksum
    # Version 0.1 and Dask note no checksum, but the model knows the means of its rows.
    layout, geometry = run.engine.layout, run.fitted.geometry
    is_plain = not (layout.weight or layout.cosine or layout.wrapped or run.fitted.outliers)
    is_plain = is_plain and not run.life.is_update
    if not (is_plain and total.rows == run.tally.rows_used):
        return None
    numbers: list[Feature] = [each for each in layout.features if each.role is Role.NUMBER]
    places = geometry.layout.indexes_of(numbers)
    is_treated = layout.by_feature(lambda each: bool(each.treatments))[: len(numbers)] > 0
    is_usable = (places >= 0) & ~is_treated & np.isfinite(total.sums)
    is_usable &= np.array([each.column not in run.tally.nulls for each in numbers], bool)
    if not is_usable.any():
        return None
    fitted = geometry.overall.mean[0, places[is_usable]]
    size = np.abs(fitted) + geometry.spread[places[is_usable]]
    gap = np.abs(total.sums[is_usable] / total.rows - fitted)
    return bool((gap <= _MEAN_TOLERANCE * size).all())
