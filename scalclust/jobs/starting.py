"""Runs made ready to scan: new ones, updates, and refits, which need no scan."""

import copy
from dataclasses import replace
from typing import Any

from scalclust.engine.loop import Engine
from scalclust.engine.reference import Reference
from scalclust.errors import ModelFileError, OptionError
from scalclust.features.choice import choose_columns
from scalclust.jobs.finishing import fit_result, require_rows, warn_about
from scalclust.jobs.init_file import read_centres
from scalclust.jobs.marks import key_to_pass, mark_of
from scalclust.kernels.machine import thread_limit
from scalclust.models import algorithm_for
from scalclust.options import Options, for_sitting
from scalclust.scan.opening import open_table
from scalclust.scan.planning import make_plan
from scalclust.scan.position import Position
from scalclust.source import Source
from scalclust.store.run import Run, log, stored_source
from scalclust.table import Kind, Table


def new_run(
    table: Table,
    source: Source,
    options: Options,
    label_column: str | None,
    keep_ids: Reference | None,
) -> Run:
    init = None
    if options.init:
        with open_table(Source(file=options.init)) as file:
            among = [column.name for column in file.columns]
            layout, left_out = choose_columns(table, options, label_column, among)
            init = read_centres(file, layout)
        if options.k not in ("auto", len(init.ids)):
            raise OptionError(
                f"The --init file has {len(init.ids)} centres, and -k is {options.k}. Leave out -k."
            )
        options = replace(options, k=len(init.ids))
    else:
        layout, left_out = choose_columns(table, options, label_column)
    if keep_ids and not {f.column for f in keep_ids.features} & {n.name for n in layout.inputs}:
        raise OptionError("The --match model shares no column with this run. Leave out --match.")
    engine = Engine(options, layout, algorithm_for(options))
    engine.init = init
    plan = make_plan(table, options, sum(each.width for each in layout.inputs))
    return Run(engine, stored_source(source), plan, left_out=left_out, keep_ids=keep_ids)


def update_run(
    old: Run, table: Table, source: Source, new_weight: float, changes: dict[str, Any]
) -> Run:
    if not old.is_finished:
        raise ModelFileError(
            "The model is unfinished. Run `scalclust resume` on it before `update`."
        )
    whole: dict[str, Any] = {
        "scan": "sequential",
        "fraction": None,
        "stop": None,
        "init": None,
        "match": None,
    }
    k = len(old.fitted.ids) if len(old.options.ks) > 1 else old.options.k
    run = _continuing(
        old, for_sitting(old.options, {**whole, "k": k, **changes}, keep_workers=False)
    )
    run.engine.layout.fields(table, weighted=True)
    after = key_to_pass(old.marks, mark_of(table, source), table.name)
    run.update_source = stored_source(source)
    if after is None:
        log.info("Taking every row of this source as new.")
    else:
        log.info("Taking rows with %s past %s.", table.key[0].name, after)
        _warn_of_missed_rows(run, table)
    run.plan = make_plan(table, run.options, len(run.engine.layout.features), after)
    run.position, run.keep_ids = Position(), old.fitted.reference
    # If the model stands for a share of the old rows, new ones must not outweigh them.
    run.row_weight, run.rows_before = new_weight * (old.share_read or 1), old.engine.tally.rows_read
    run.engine.sealed = True
    return run


def _warn_of_missed_rows(run: Run, table: Table) -> None:
    key = table.key[0]
    if key.kind is Kind.DATE and table.primary_key != (key.name,):
        run.warn(f"Rows added with the last {key.name} that was already read are missed.")
    if run.update_source and run.update_source.get("dsn") != run.source.get("dsn"):
        run.warn(
            f"The URL is not the model's, but {table.name} is taken to be the same table. "
            "If it holds other rows, name it in a --query to take them all."
        )


def refitted(old: Run, changes: dict[str, Any], keep_ids: Reference | None) -> Run:
    defaults: dict[str, Any] = {"init": None, "match": None, "models": None, "discard": "none"}
    if changes.get("algorithm") == "kmeans":
        defaults["covariance"] = "diag"
    options = replace(old.options, **(defaults | changes))
    if options.full and not old.options.full:
        raise OptionError(
            "Full covariance needs cross-moments, which this summary lacks. "
            "Use --covariance diag, or `run` again with --covariance full."
        )
    run = _continuing(old, options)
    run.keep_ids = keep_ids
    run.engine.sealed = run.rows_before > 0
    require_rows(run, "The model")
    with thread_limit(options.threads):
        run.result = fit_result(run)
    warn_about(run, run.result)
    return run


def _continuing(old: Run, options: Options) -> Run:
    """A copy that has the same rows under other options."""
    engine = old.engine.copy(options, algorithm_for(options))
    if options.algorithm != old.options.algorithm:
        engine.history = []
    plan, position = copy.copy(old.plan), copy.copy(old.position)
    return replace(old, engine=engine, plan=plan, position=position, target=None, warnings=[])
