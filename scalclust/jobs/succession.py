"""The run that succeeds an earlier model: it fits the source afresh, in the earlier one's way."""

from typing import Any

from scalclust.engine.reference import Reference
from scalclust.features.choice import NOT_EARLIER, choose_columns, keep_columns
from scalclust.jobs.starting import new_run, run_on
from scalclust.options import Options, for_sitting
from scalclust.source import Source
from scalclust.store.run import Run
from scalclust.table import Table

# The options that choose the columns, and say how each becomes features.
_OF_COLUMNS = (
    *("columns", "exclude", "categorical", "weight", "metric"),
    *("prepare", "log", "geo", "cyclic", "importance"),
)
# What served only the earlier run.
_NOT_KEPT: dict[str, Any] = {
    "model": None,
    "overwrite": False,
    "keep_versions": None,
    "init": None,
    "match": None,
    "threads": None,
}
# When one of these is given, the options that went with its earlier value go back to their default.
_DEPENDENTS = {
    "scan": ("fraction", "stop", "tolerance"),
    "stop": ("tolerance",),
    "algorithm": ("covariance",),
    "buffer": ("buffer_rows",),
    "init": ("models",),
}


def succeeding_options(earlier: Run, given: dict[str, Any]) -> Options:
    """The earlier model's, under those that are given."""
    changes = dict(_NOT_KEPT)
    for name, dependents in _DEPENDENTS.items():
        if name in given and (name == "buffer" or given[name] != getattr(earlier.options, name)):
            changes |= {each: getattr(Options, each) for each in dependents}
    changes |= given
    # A nightly command that says -k 2..8 chooses once, and then has nothing new to say.
    asked = Options(k=given.get("k", Options.k))
    is_told = "k" in given and (len(asked.ks) == 1 or str(asked.k) != earlier.asked_k)
    if not is_told:
        was_chosen = len(earlier.options.ks) > 1
        changes["k"] = len(earlier.fitted.ids) if was_chosen else earlier.options.k
    if given.get("init") and "k" not in given:
        changes["k"] = Options.k
    return for_sitting(earlier.options, changes, keep_workers=False)


def has_other_columns(earlier: Run, options: Options) -> bool:
    return any(getattr(options, name) != getattr(earlier.options, name) for name in _OF_COLUMNS)


def succeeding_run(
    earlier: Run,
    table: Table,
    source: Source,
    options: Options,
    label_column: str | None,
    matched: Reference | None,
) -> Run:
    """`matched` is the model of --match, whose ids win over the earlier model's."""
    if options.init:
        return new_run(table, source, options, label_column, None)
    old = earlier.fitted.geometry.layout
    if has_other_columns(earlier, options):
        # Columns that the table has gained stay out until they are named.
        names = [each.name for each in old.inputs]
        among = [*names, *earlier.options.exclude]
        if earlier.options.columns and not options.columns:
            among = []
        layout, left_out = choose_columns(table, options, label_column, among, NOT_EARLIER, names)
    else:
        layout = keep_columns(table, old, options, label_column)
        used = {layout.weight, *(each.name for each in layout.inputs)}
        reasons = earlier.account().unused_columns
        others = [] if options.columns else [each.name for each in table.columns]
        left_out = {name: reasons.get(name, NOT_EARLIER) for name in others if name not in used}
    shares_a_column = any(each.name in layout.spans for each in old.inputs)
    keep_ids = matched or (earlier.fitted.reference if shares_a_column else None)
    run = run_on(layout, left_out, table, source, options, keep_ids)
    if not has_other_columns(earlier, options):
        run.pilot = earlier.pilot
    return run
