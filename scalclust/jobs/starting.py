"""Runs made ready to scan, and refits, which need no scan."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from numbers import Integral
from typing import Any

from scalclust import limits
from scalclust.engine.loop import Engine
from scalclust.engine.reference import Reference
from scalclust.errors import OptionError
from scalclust.features.choice import choose_columns
from scalclust.features.layout import Layout
from scalclust.features.matched_columns import matched_columns
from scalclust.features.matching import matcher_for
from scalclust.features.profiled import profiled_columns
from scalclust.jobs.finishing import require_rows, result_of, warn_about
from scalclust.jobs.init_file import read_centres
from scalclust.jobs.naming import names_to_pass_on
from scalclust.kernels.machine import thread_limit
from scalclust.models import algorithm_for
from scalclust.options import Options
from scalclust.scan.opening import open_table
from scalclust.scan.planning import make_plan
from scalclust.settings import suggestion
from scalclust.source import Source
from scalclust.store.run import FurtherPass, Run, stored_source
from scalclust.table import Column, Table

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
    elif keep_ids and not options.columns:
        layout, left_out = matched_columns(table, options, label_column, keep_ids.inputs)
    else:
        layout, left_out = choose_columns(table, options, label_column)
    options = replace(options, prepare=options.prepare or "plain")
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
    if options.full and (layout.importance != 1).any():
        raise OptionError("The earlier model has an --importance. Use --covariance diag.")
    keep_ids = keep_ids and _respelled(keep_ids, layout)
    engine = Engine(options, layout, algorithm_for(options), init=init)
    plan = make_plan(table, options, sum(each.width for each in layout.inputs))
    run = Run(engine, stored_source(source), plan, left_out=left_out, keep_ids=keep_ids)
    run.asked_k = None if options.k == Options.k else str(options.k)
    run.profiled = [column.name for column in profiled_columns(table, options.profile)] or None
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
    run = continuing(old, options)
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


def continuing(old: Run, options: Options) -> Run:
    """A copy that has the same rows under other options."""
    state = old.engine.to_state()
    record = replace(state.record, init=None)
    if options.algorithm != old.options.algorithm:  # whose energies would mean something else
        record = replace(record, history=[])
    engine = Engine.from_state(replace(state, record=record), options, algorithm_for(options))
    plan, position = copy.copy(old.plan), copy.copy(old.position)
    run = replace(old, engine=engine, plan=plan, position=position)
    run.names_from = names_to_pass_on(old)
    # If further passes are still to come, they begin again with the new model.
    further_pass = old.further_pass and FurtherPass()
    return replace(run, target=None, refresh=None, warnings=[], further_pass=further_pass)
