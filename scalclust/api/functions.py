"""Fitting, resuming and loading."""

import os
from dataclasses import replace
from typing import Any

from scalclust.api.arguments import (
    OPTIONS,
    SOURCE,
    TARGET,
    given,
    named_database,
    source_to_resume,
    take_source,
    take_target,
    with_config,
)
from scalclust.api.model import Model, ids_of, model_in
from scalclust.api.session import Session
from scalclust.api.slots import held, open_slot
from scalclust.frame import Frame, wrapped
from scalclust.jobs.naming import about_replaced_names
from scalclust.jobs.resuming import check_resumable
from scalclust.jobs.starting import new_run
from scalclust.options import PER_SITTING, Options, for_sitting, with_default_preparation
from scalclust.progress import ProgressCallback
from scalclust.scan.planning import check_followable, check_ranges_read
from scalclust.store.model_names import is_in_database
from scalclust.store.run import Run, log
from scalclust.table import Table


def fit(
    dsn: Any = None,
    *,
    config: str | os.PathLike[str] | None = None,
    progress: ProgressCallback | None = None,
    monitor: bool = False,
    **options: Any,
) -> Model:
    """Cluster a view, query, file or data frame, as `scalclust run` does.

    `dsn` is a URL, a SQLAlchemy Engine, or the rows themselves: pandas, polars, Arrow or numpy.
    `options` are the flags of `run`, with _ for -; `query` may be a SQLAlchemy Select, `match` a
    Model and `scheduler` a Dask Client. The model is saved only if `model` gives a path or a
    db:NAME.
    """
    values = given({"dsn": dsn, **options}, SOURCE, TARGET, OPTIONS)
    if config is not None:
        values = with_config(config, values)
    source = take_source(values)
    target = take_target(values)
    chosen = Options(**with_default_preparation(values))
    keep_ids = ids_of(chosen.match, source.dsn)
    label_column = target.label_column if target else None
    with held(chosen.model, source, chosen.keep_versions) as slot:
        if slot:
            slot.claim(chosen.overwrite)
        session = Session(source, target, chosen.overwrite, progress, monitor, slot)
        warning = about_replaced_names(slot, keep_ids)

        def prepare(table: Table) -> Run:
            run = new_run(table, source, chosen, label_column, keep_ids)
            if warning:
                run.warn(warning)
            return run

        run, outcome = session.scan(prepare)
    return model_in(session.saved_in, run, source.dsn, outcome)


def resume(
    path: str | os.PathLike[str],
    dsn: Any = None,
    *,
    progress: ProgressCallback | None = None,
    monitor: bool = False,
    **options: Any,
) -> Model:
    """Finish a suspended or killed run, and write the labels that it was to write."""
    changes = given(options, PER_SITTING, ["lock_timeout"])
    lock_timeout = changes.pop("lock_timeout", None)
    dsn = _with_database(path, dsn)
    slot = open_slot(path, dsn, lock_timeout)
    slot.to_resume()  # a missing model is told as such, before its lock is made
    with slot.locked():
        run = slot.to_resume()
        connection = given({"dsn": dsn, "lock_timeout": lock_timeout}, SOURCE)
        earlier_source = run.source if run.update_source is None else run.update_source
        source = source_to_resume(connection, earlier_source)
        target = take_target(dict(run.target or {}))
        resumed = for_sitting(run.options, changes, keep_workers=True)
        run.engine.configure(replace(resumed, model=os.fspath(path)))
        earlier = slot.finished() if run.refresh and not run.life.is_finished else None
        session = Session(source, target, run.options.overwrite, progress, monitor, slot, earlier)

        def checked(table: Table) -> Run:
            if run.further_pass:  # which begins again if the rows have changed
                check_followable(run.plan, table, run.options)
                return run
            run.warnings = []
            check_resumable(run, table)
            check_ranges_read(run.plan, run.position, table)
            return run

        if run.life.is_finished:
            log.info("The scan had already finished.")
            outcome = session.label(run)
        else:
            _, outcome = session.scan(checked)
        return model_in(session.saved_in, run, source.dsn, outcome)


def load(path: str | os.PathLike[str], dsn: Any = None, *, lock_timeout: float = 10) -> Model:
    """Open a model file, or a db:NAME in the database `dsn`. Loading runs no code from it."""
    dsn = _with_database(path, dsn)
    slot = open_slot(path, dsn, lock_timeout)
    return model_in(slot, slot.to_use(), dsn)


def _with_database(path: str | os.PathLike[str], dsn: Any) -> Any:
    """The rows of a model in a database are in that one, even if it is a copy of another."""
    dsn = wrapped(dsn)
    return named_database(dsn) if is_in_database(path) and not isinstance(dsn, Frame) else dsn


def history(path: str | os.PathLike[str], dsn: Any = None) -> list[dict[str, Any]]:
    """The versions of a model that are kept, oldest first, and then any unfinished run."""
    return open_slot(path, dsn).history()


def unpublish(
    dsn: Any = None, *, name: str, dry_run: bool = False, lock_timeout: float = 10
) -> list[str]:
    """Remove a published model's view and catalog rows. Returns the SQL."""
    from scalclust.publish import unpublish

    # The source gives only the database: no relation is read.
    source = take_source(given({"dsn": dsn, "view": name, "lock_timeout": lock_timeout}, SOURCE))
    return unpublish(source, name, dry_run=dry_run)
