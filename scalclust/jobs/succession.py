"""The run that succeeds an earlier model: it fits the source afresh, in the earlier one's way."""

from typing import Any

from scalclust.engine.reference import Reference
from scalclust.features.profiled import lost_columns_warning, still_there
from scalclust.jobs.starting import new_run, run_on
from scalclust.jobs.succeeding_columns import succeeding_columns
from scalclust.options import Options, for_sitting
from scalclust.source import Source
from scalclust.store.run import Run
from scalclust.table import Table

# What served only the earlier run.
_NOT_KEPT: dict[str, Any] = {
    "model": None,
    "overwrite": False,
    "keep_versions": None,
    "init": None,
    "match": None,
    "threads": None,
    "profile": (),  # see `profile_as_before`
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


def profile_as_before(run: Run, earlier: Run, table: Table) -> None:
    """A column that the table has lost is no reason to fail."""
    if earlier.profiled is None:
        return
    run.profiled = still_there(table, earlier.profiled)
    if lost := [name for name in earlier.profiled if name not in run.profiled]:
        run.warn(lost_columns_warning(lost))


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
    layout, left_out, is_prepared = succeeding_columns(earlier, table, options, label_column)
    shares_a_column = any(each.name in layout.spans for each in earlier.fitted.reference.inputs)
    keep_ids = matched or (earlier.fitted.reference if shares_a_column else None)
    run = run_on(layout, left_out, table, source, options, keep_ids)
    run.pilot = earlier.pilot if is_prepared else None
    return run
