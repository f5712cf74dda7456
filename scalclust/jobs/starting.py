"""Runs made ready to scan: new ones and updates. And refits, which need no scan."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from numbers import Integral
from typing import Any

from scalclust import limits
from scalclust.databases.urls import without_secrets
from scalclust.engine.loop import Engine
from scalclust.engine.reference import Reference
from scalclust.errors import OptionError
from scalclust.features.choice import choose_columns
from scalclust.features.layout import Layout
from scalclust.features.matching import matcher_for
from scalclust.jobs.finishing import require_rows, result_of, warn_about
from scalclust.jobs.init_file import read_centres
from scalclust.jobs.marks import key_to_pass, mark_of
from scalclust.kernels.machine import thread_limit
from scalclust.models import algorithm_for
from scalclust.options import Options, for_sitting
from scalclust.scan.opening import open_table
from scalclust.scan.planning import make_plan
from scalclust.scan.position import Position
from scalclust.settings import suggestion
from scalclust.source import Source
from scalclust.store.run import Run, log, stored_source
from scalclust.table import Column, Kind, Table

# An update reads every new row, and keeps the ids of the model that it updates.
_FOR_UPDATE = {"scan": "sequential", "fraction": None, "stop": None, "init": None, "match": None}
# What served only the first fit does not carry over to a refit.
_FOR_REFIT = {"init": None, "match": None, "models": None, "discard": "none"}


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
            reason = "not in the --init file"
            layout, left_out = choose_columns(table, options, label_column, among, reason)
            init = read_centres(file, layout)
        options = _with_k_of(init, options)
    else:
        layout, left_out = choose_columns(table, options, label_column)
    return run_on(layout, left_out, table, source, options, keep_ids, init)


def run_on(
    layout: Layout,
    left_out: dict[str, str],
    table: Table,
    source: Source,
    options: Options,
    keep_ids: Reference | None,
    init: Reference | None = None,
) -> Run:
    """A new run on columns that have been chosen."""
    if keep_ids and not _shares_a_column(keep_ids, layout):
        raise OptionError("The --match model shares no column with this run. Leave out --match.")
    keep_ids = keep_ids and _respelled(keep_ids, layout)
    engine = Engine(options, layout, algorithm_for(options), init=init)
    plan = make_plan(table, options, sum(each.width for each in layout.inputs))
    run = Run(engine, stored_source(source), plan, left_out=left_out, keep_ids=keep_ids)
    run.asked_k = None if options.k == Options.k else str(options.k)
    return run


def _respelled(earlier: Reference, layout: Layout) -> Reference:
    """With its levels as this run will spell them. Version 0.1 kept the source's own spelling."""
    matchers = {
        each.name: matcher_for(each, Column(each.name, each.kind, each.type_name), ())
        for each in layout.category_inputs
    }
    features = list(earlier.features)
    for index, (name, _, part) in enumerate(features):
        if name in matchers and isinstance(part, str):
            features[index] = features[index]._replace(part=matchers[name].level_of(part))
    return replace(earlier, features=tuple(features))


def _with_k_of(init: Reference, options: Options) -> Options:
    k = len(init.ids)
    if options.k not in ("auto", k):
        raise OptionError(f"The --init file has {k} centres, and -k is {options.k}. Leave out -k.")
    return replace(options, k=k)


def _shares_a_column(earlier: Reference, layout: Layout) -> bool:
    names = {each.name for each in layout.inputs}
    return any(feature.column in names for feature in earlier.features)


def update_run(
    old: Run, table: Table, source: Source, new_weight: float, changes: dict[str, Any]
) -> Run:
    """A copy of a finished run, with a plan to read the rows that it has not seen."""
    life = old.life.updating(old.tally.rows_read)
    k_was_chosen = len(old.options.ks) > 1
    k = len(old.fitted.ids) if k_was_chosen else old.options.k
    options = for_sitting(old.options, {**_FOR_UPDATE, "k": k, **changes}, keep_workers=False)
    run = _continuing(old, options)
    layout = run.engine.layout
    layout.fields(table, weighted=True)  # a missing column is told before anything else
    after = key_to_pass(old.marks, mark_of(table, source), table)
    run.update_source = stored_source(source)
    if after is None:
        log.info("Taking every row of this source as new.")
    else:
        log.info("Taking rows with %s past %s.", table.key[0].name, after)
        _warn_of_missed_rows(run, table)
    run.life = life
    run.plan = make_plan(table, options, len(layout.features), after)
    run.position = Position()
    run.keep_ids = old.fitted.reference
    # If the model stands for a share of the old rows, new ones must not outweigh them.
    run.row_weight = new_weight * (old.share_read or 1)
    return run


def _warn_of_missed_rows(run: Run, table: Table) -> None:
    key = table.key[0]
    if key.kind is Kind.DATE and table.primary_key != (key.name,):
        run.warn(f"Rows added with the last {key.name} that was already read are missed.")
    urls = {without_secrets(each.get("dsn")) for each in (run.source, run.update_source) if each}
    if len(urls) > 1:
        run.warn(
            f"The URL is not the model's, but {table.name} is taken to be the same table. "
            "If it holds other rows, name it in a --query to take them all."
        )


def refitted(old: Run, changes: dict[str, Any], keep_ids: Reference | None) -> Run:
    """A copy of a run, with another model of the same summary."""
    defaults: dict[str, Any] = dict(_FOR_REFIT)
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
    require_rows(run, "The model")
    with thread_limit(options.threads):
        run.result = result_of(run)
    warn_about(run)
    return run


def renumbered(old: Run, changes: Mapping[int, int]) -> Run:
    """A copy of a finished run, whose clusters have other ids."""
    if not old.life.is_finished:
        raise OptionError("The model is unfinished, so its ids may yet change. `resume` it first.")
    ids = old.fitted.ids
    for id_, new in changes.items():
        if id_ not in ids:
            raise OptionError(f"There is no cluster {id_!r}. {suggestion('', [*map(str, ids)])}")
        if not isinstance(new, Integral) or not 0 <= new <= limits.MAX_ID:
            raise OptionError(f"An id is a whole number from 0 to {limits.MAX_ID:,}, not {new!r}.")
    result = old.fitted.renumbered({int(id_): int(new) for id_, new in changes.items()})
    for id_, following in pairwise(result.ids):
        if id_ == following:
            raise OptionError(
                f"Two clusters would have the id {id_}. Give the other a new one too."
            )
    return replace(old, result=result, target=None, refresh=None, warnings=[])


def _continuing(old: Run, options: Options) -> Run:
    """A copy that has the same rows under other options."""
    state = old.engine.to_state()
    record = replace(state.record, init=None)
    if options.algorithm != old.options.algorithm:  # whose energies would mean something else
        record = replace(record, history=[])
    engine = Engine.from_state(replace(state, record=record), options, algorithm_for(options))
    plan, position = copy.copy(old.plan), copy.copy(old.position)
    run = replace(old, engine=engine, plan=plan, position=position)
    return replace(run, target=None, refresh=None, warnings=[])
