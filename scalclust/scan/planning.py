"""Cut a source into ranges."""

import math
from typing import Any

from scalclust import limits
from scalclust.databases import View
from scalclust.errors import OptionError, SourceError
from scalclust.options import Options
from scalclust.scan.plan import Plan, storable
from scalclust.table import Kind, Table

_SAMPLE_FRACTION = 0.1
# A random scan wants many small ranges, but pays a query for each.
_RANDOM_RANGES = 1 << 14
_RANDOM_ROWS = (32, 4096)
_MOST_CUTS = 1 << 14
# A view's query runs once for each range.
_VIEW_RANGES = 512
# Below this share of used keys, even cuts would leave most ranges empty and a few huge.
_DENSE_KEYS = 0.5


def make_plan(table: Table, options: Options, width: int, after: Any = None) -> Plan:
    """Plan a scan of rows of `width` values, or only of those whose key is past `after`."""
    default_fraction = _SAMPLE_FRACTION if options.scan == "sample" else 1.0
    plan = Plan(options.scan, options.fraction or default_fraction, options.seed, after=after)
    plan.may_read_part = options.may_read_part
    # Scattered ranges also give each Dask task a fair view of the table.
    plan.scattered = options.scan == "random" or options.distributed
    if isinstance(table, View):
        plan.estimated_rows = table.estimate_rows(plan.conditions(table))
        _split(plan, table, options, width)
    else:
        plan.estimated_rows = table.estimate_rows()
    if _demand(options) and not plan.is_split:
        raise OptionError(_cannot_split(table, options))
    is_table = isinstance(table, View) and table.relation.is_table
    plan.reads_key = not is_table and len(table.key) == 1 and table.key[0].kind is Kind.INTEGER
    return plan


def check_unchanged(plan: Plan, table: Table, options: Options) -> list[str]:
    """Warnings for a resumed scan. Raises if its ranges no longer mean the same rows."""
    if _demand(options) and not plan.is_split:
        raise OptionError(f"This scan began as one range, so {_demand(options)} cannot share it.")
    if (plan.by == "key" or plan.reads_key or plan.up_to is not None) and not table.key:
        raise SourceError(
            f"{table.name} has lost the key that the scan follows. "
            "Start again with `run --overwrite`."
        )
    if plan.by != "address" or not isinstance(table, View):
        return []
    extent = table.database.extent(table.relation, plan.high)
    if extent is None or extent.layout != plan.layout:
        raise SourceError(
            f"The rows of {table.name} have moved since the scan began (it was rewritten or "
            "compacted), so it cannot be resumed. Start again with `run --overwrite`."
        )
    if extent.writes == plan.writes:
        return []
    return [
        f"{table.name} was written to after the scan began. Rows already read keep their old "
        "values, and a row that was changed or added may be missed or counted twice."
    ]


def _demand(options: Options) -> str | None:
    """The option that needs ranges, if any does."""
    if options.scan == "random":
        return "--scan random"
    if options.distributed:
        return "--scheduler" if options.scheduler else "--workers"
    return "--readers" if options.readers > 1 else None


def _cannot_split(table: Table, options: Options) -> str:
    demand = _demand(options)
    instead = "use --scan sample" if options.scan == "random" else "read it with one reader"
    if options.scan == "sample":
        return f"{demand} needs ranges, and a sample is one query. Use --scan random --fraction F."
    if not isinstance(table, View) or not table.database.can_split:
        return (
            f"{demand} needs a table in PostgreSQL, DuckDB, SQLite or MySQL. Otherwise {instead}."
        )
    return (
        f"{demand} reads by ranges, and {table.name} has no key or row ids that it can be cut by. "
        f"Name an indexed column with --key, or {instead}."
    )


def _split(plan: Plan, view: View, options: Options, width: int) -> None:
    database, relation = view.database, view.relation
    if relation.is_table and len(view.key) == 1 and _can_cut(view):
        _note_highest_key(plan, view)
    if options.scan == "sample" or not database.can_split:
        return
    key_is_primary = bool(view.key) and relation.primary_key[:1] == (view.key[0].name,)
    # New rows are found through the key's index, not by reading every page.
    extent = None if plan.after is not None and key_is_primary else database.extent(relation)
    if extent:
        plan.by, plan.high, plan.layout, plan.writes = (
            "address",
            extent.high,
            extent.layout,
            extent.writes,
        )
        span = (extent.low, extent.high)
        wanted = _ranges_wanted(view, options, extent.rows, width)
        if database.addresses_have_gaps and extent.rows < _DENSE_KEYS * (span[1] - span[0]):
            _cut_by_walking(plan, view, database.address(relation), extent.rows, wanted)
        else:
            _cut_evenly(plan, span, wanted)
    elif (key_is_primary or _demand(options)) and _can_cut(view):
        _split_by_key(plan, view, options, width)
    else:
        plan.in_key_order = bool(view.key)


def _can_cut(view: View) -> bool:
    return bool(view.key) and view.database.dialect.can_cut_by(view.key[0])


def _note_highest_key(plan: Plan, view: View) -> None:
    """Bound the scan by a key that grows, so that `update` knows where it ended."""
    if view.key[0].kind in (Kind.INTEGER, Kind.TIMESTAMP, Kind.DATE):
        key = view.database.dialect.quote(view.key[0].name)
        source = view.relation.sql + view.where(plan.conditions(view))
        top = view.database.dialect.exact(view.key[0], f"max({key})")
        highest = view.database.execute(f"SELECT {top} FROM {source}")[0][0]
        plan.up_to = plan.after if highest is None else storable(highest)
        view.highest_key = plan.up_to if view.database.has_snapshot else None


def _split_by_key(plan: Plan, view: View, options: Options, width: int) -> None:
    key = view.database.dialect.quote(view.key[0].name)
    source = view.relation.sql + view.where(plan.conditions(view))
    rows = plan.estimated_rows if view.relation.is_table and plan.after is None else None
    rows = rows or view.database.execute(f"SELECT count(*) FROM {source}")[0][0]
    plan.by, plan.estimated_rows = "key", rows
    wanted = _ranges_wanted(view, options, rows, width)
    if view.key[0].kind is Kind.INTEGER:
        ((low, high),) = view.database.execute(f"SELECT min({key}), max({key}) FROM {source}")
        if isinstance(low, int) and isinstance(high, int) and rows >= _DENSE_KEYS * (high - low):
            _cut_evenly(plan, (low, high), wanted)
            return
    _cut_by_walking(plan, view, key, rows, wanted)


def _ranges_wanted(view: View, options: Options, rows: int, width: int) -> int:
    if options.scan == "random":
        least, most = _RANDOM_ROWS
        wanted = rows / min(max(rows / _RANDOM_RANGES, least), most)
    else:
        wanted = rows / max(view.database.range_bytes / (8 * width), view.database.range_rows)
        if _demand(options):
            wanted = max(wanted, 16)
    return max(
        1, min(math.ceil(wanted), limits.MAX_RANGES if view.relation.is_table else _VIEW_RANGES)
    )


def _cut_evenly(plan: Plan, span: tuple[int, int], wanted: int) -> None:
    length = span[1] - span[0] + 1
    plan.low, plan.step = span[0], -(-length // wanted)
    plan.ranges = -(-length // plan.step)


def _cut_by_walking(plan: Plan, view: View, sql: str, rows: int, wanted: int) -> None:
    """Cut at every n-th key. The database walks its index, and sends only the cuts."""
    every = max(math.ceil(rows / min(wanted, _MOST_CUTS)), 1)
    where = view.where([*plan.conditions(view), f"{sql} IS NOT NULL"])
    cut = view.database.dialect.exact(view.key[0], "cut") if plan.by == "key" else "cut"
    found = view.database.execute(
        f"SELECT {cut} FROM (SELECT {sql} AS cut, row_number() OVER (ORDER BY {sql}) AS place "
        f"FROM {view.relation.sql}{where}) AS numbered WHERE place % {every} = 0 ORDER BY place"
    )
    plan.cuts = [storable(row[0]) for row in found]
    plan.ranges = len(plan.cuts) + 1
