"""A few rows from all over a table, which may be in any order."""

from collections.abc import Generator, Sequence
from dataclasses import replace

from scalclust.databases import View
from scalclust.scan.cutting import cut_finer
from scalclust.scan.plan import Plan
from scalclust.table import Batch, Field

# The first rows of so many ranges are read, out of at least so many. Even a --where that few rows
# meet then costs only a part of a scan.
_RANGES_READ = 16
_RANGES = 128


def read_scattered(
    view: View, plan: Plan, fields: Sequence[Field], rows: int
) -> Generator[Batch, None, None]:
    """At most about `rows` rows of a split plan."""
    finer = replace(cut_finer(plan, view, _RANGES), scattered=True, fraction=1.0)
    if not finer.is_split:
        return
    visits = range(min(_RANGES_READ, finer.ranges))
    for visit in visits:
        yield from view.read(fields, finer.bounds(view, visit), limit=rows // len(visits))
