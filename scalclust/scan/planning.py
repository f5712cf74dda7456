"""Plan a new scan, and check that the plan of a resumed one still holds."""

from typing import Any

from scalclust.databases import View, registry
from scalclust.errors import OptionError, SourceError
from scalclust.file_rows import FileRows
from scalclust.options import Options
from scalclust.scan.cutting import cut_into_ranges, option_needing_ranges
from scalclust.scan.file_ranges import cut_files
from scalclust.scan.growing import growing_column, note_highest_values
from scalclust.scan.naming import naming_key
from scalclust.scan.plan import BY_ADDRESS, BY_KEY, Plan, Since
from scalclust.scan.position import Position
from scalclust.table import Kind, Table

SAMPLE_FRACTION = 0.1  # unless --fraction gives another


def make_plan(table: Table, options: Options, width: int, after: Any = None) -> Plan:
    """Plan a scan of rows of `width` values, or only of those past `after`.

    That is a value of --since-column if the options have one, and otherwise of the key.
    """
    default_fraction = SAMPLE_FRACTION if options.scan == "sample" else 1.0
    plan = Plan(
        mode=options.scan,
        fraction=options.fraction or default_fraction,
        seed=options.seed,
        may_read_part=options.may_read_part,
        # Scattered ranges also give each Dask task a fair view of the table.
        scattered=options.scan == "random" or options.distributed,
    )
    if options.since_column:
        plan.since = Since(growing_column(table, options.since_column).name, after)
    else:
        plan.after = after
    if isinstance(table, View):
        plan.estimated_rows = table.estimate_rows(plan.bounds(table))
    else:
        plan.estimated_rows = table.estimate_rows()
    if plan.since:
        note_highest_values(plan.since, table)
    if isinstance(table, View):
        cut_into_ranges(plan, table, options, width)
    elif isinstance(table, FileRows):
        cut_files(plan, table, options, width)
    if option_needing_ranges(options) and not plan.is_split:
        raise OptionError(_why_not_split(table, options))
    # A table can be asked for its highest key beforehand. For any other source that would cost a
    # whole pass, so the scan reads the key along with the rows.
    is_table = isinstance(table, View) and table.relation.is_table
    has_integer_key = len(table.key) == 1 and table.key[0].kind is Kind.INTEGER
    plan.reads_key = has_integer_key and not is_table
    if plan.since and not (is_table or has_integer_key):
        plan.carried = naming_key(table)
    return plan


def _why_not_split(table: Table, options: Options) -> str:
    flag = option_needing_ranges(options)
    instead = "use --scan sample" if options.scan == "random" else "read it with one reader"
    if options.scan == "sample":
        return f"{flag} needs ranges, and a sample is one query. Use --scan random --fraction F."
    if isinstance(table, FileRows):
        return (
            f"{flag} reads by files and row groups, and {table.name} has only one. "
            f"Save it as Parquet with small row groups, or {instead}."
        )
    if not isinstance(table, View) or not table.database.can_split:
        return f"{flag} needs a table in {registry.titles('or')}, or files. Otherwise {instead}."
    return (
        f"{flag} reads by ranges, and {table.name} has no key or row ids that it can be cut by. "
        f"Name an indexed column with --key, or {instead}."
    )


def _restate_keys(plan: Plan, view: View) -> None:
    """Bring the keys of a plan that version 0.1 made to their present form."""
    stored = [plan.after, plan.up_to, *plan.cuts]
    plan.after, plan.up_to, *plan.cuts = view.database.restated_keys(view.key[0], stored)


def check_ranges_read(plan: Plan, position: Position, table: Table) -> None:
    """Raise if version 0.1 has read a range whose bounds the database misread."""
    if plan.by != BY_KEY or not isinstance(table, View):
        return
    begun = position.ranges_done + bool(position.rows)
    for index in plan.order[:begun]:
        ends = plan.cuts[max(index - 1, 0) : index + 1]
        if any(table.database.dialect.was_misread(table.key[0], end) for end in ends):
            raise SourceError(
                f"The version that began this scan misread the key of {table.name}, and may have "
                "missed or repeated rows. Start again with `run --overwrite`."
            )


def check_followable(plan: Plan, table: Table, options: Options) -> None:
    """Raises if the plan's ranges cannot be read from this table, or not with these options."""
    flag = option_needing_ranges(options)
    if flag and not plan.is_split:
        raise OptionError(f"This scan began as one range, so {flag} cannot share it.")
    follows_key = plan.by == BY_KEY or plan.reads_key or plan.up_to is not None
    if follows_key and not table.key:
        raise SourceError(
            f"{table.name} has lost the key that the scan follows. "
            "Start again with `run --overwrite`."
        )
    if follows_key and isinstance(table, View):
        _restate_keys(plan, table)


def begin_again(plan: Plan, table: Table, options: Options) -> None:
    """Ready a plan to be read from its start. Its ranges cover a table even if rows have moved."""
    check_followable(plan, table, options)
    if plan.by != BY_ADDRESS or not isinstance(table, View):
        return
    extent = table.database.extent(table.relation)
    if extent is None:
        raise SourceError(f"{table.name} can no longer be read by the same ranges. Fit again.")
    plan.high, plan.arrangement, plan.writes = extent.high, extent.arrangement, extent.writes


def check_unchanged(plan: Plan, table: Table, options: Options) -> list[str]:
    """Warnings for a resumed scan. Raises if its ranges no longer mean the same rows."""
    check_followable(plan, table, options)
    if plan.by != BY_ADDRESS or not isinstance(table, View):
        return []
    extent = table.database.extent(table.relation, plan.high)
    if extent is None or extent.arrangement != plan.arrangement:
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
