"""Fitting, resuming and loading."""

import os
from dataclasses import replace
from typing import Any

from scalclust.api.arguments import (
    OPTIONS,
    SOURCE,
    TARGET,
    given,
    take_source,
    take_target,
)
from scalclust.api.model import Model, ids_of
from scalclust.api.session import Session, held
from scalclust.config import read_config
from scalclust.jobs.starting import new_run
from scalclust.options import PER_SITTING, Options, for_sitting
from scalclust.progress import ProgressCallback
from scalclust.scan.planning import check_ranges_read, check_unchanged
from scalclust.store.run import Run, log
from scalclust.store.slot import Slot
from scalclust.table import Table

# Options of which only one can be set.
_RIVALS = (
    {"view", "query", "file"},
    {"label_table", "label_column", "output"},
    {"buffer", "buffer_rows"},
    {"workers", "scheduler"},
)


def fit(
    dsn: Any = None,
    *,
    config: str | os.PathLike[str] | None = None,
    progress: ProgressCallback | None = None,
    monitor: bool = False,
    **options: Any,
) -> Model:
    """Cluster a view, query or file, as `scalclust run` does.

    `dsn` is a URL or a SQLAlchemy Engine. `options` are the flags of `run`, with _ for -; `query`
    may be a SQLAlchemy Select, `match` a Model and `scheduler` a Dask Client. Nothing is written
    to disk unless `model` gives a path.
    """
    values = given({"dsn": dsn, **options}, SOURCE, TARGET, OPTIONS)
    if config is not None:
        values = with_config(config, values)
    source = take_source(values)
    target = take_target(values)
    chosen = Options(**values)
    keep_ids = ids_of(chosen.match)
    if target and target.only_missing and not (chosen.match or chosen.init):
        log.warning("--only-missing keeps old labels, whose ids may differ. Pass --match too.")
    session = Session(source, target, chosen.overwrite, progress, monitor)
    label_column = target.label_column if target else None
    with held(chosen.model) as slot:
        if slot:
            slot.claim(chosen.overwrite)
        run, labels = session.scan(
            slot, lambda table: new_run(table, source, chosen, label_column, keep_ids)
        )
    is_dry_run = target and target.dry_run
    return Model(run, None if is_dry_run else chosen.model, source.dsn, labels)


def with_config(config: str | os.PathLike[str], values: dict[str, Any]) -> dict[str, Any]:
    """The file's options under the given ones. A given source or target replaces the file's."""
    stored = read_config(config)
    for rivals in _RIVALS:
        if rivals & values.keys():
            stored = {name: value for name, value in stored.items() if name not in rivals}
    return stored | values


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
    slot = Slot(path)
    slot.to_resume()  # a missing model is told as such, before its lock is made
    with slot.locked():
        run = slot.to_resume()
        connection = given({"dsn": dsn, "lock_timeout": changes.pop("lock_timeout", None)}, SOURCE)
        source = take_source(connection, run.update_source or run.source)
        target = take_target(dict(run.target or {}))
        resumed = for_sitting(run.options, changes, keep_workers=True)
        run.engine.configure(replace(resumed, model=os.fspath(path)))
        session = Session(source, target, run.options.overwrite, progress, monitor)

        def checked(table: Table) -> Run:
            run.warnings = []
            for warning in check_unchanged(run.plan, table, run.options):
                run.warn(warning)
            check_ranges_read(run.plan, run.position, table)
            return run

        if run.life.is_finished:
            log.info("The scan had already finished.")
            labels = session.label(run)
        else:
            _, labels = session.scan(slot, checked)
        return Model(run, path, source.dsn, labels)


def load(path: str | os.PathLike[str]) -> Model:
    """Open a model file. Loading runs no code from it."""
    return Model(Slot(path).to_use(), path)


def unpublish(
    dsn: Any = None, *, name: str, dry_run: bool = False, lock_timeout: float = 10
) -> list[str]:
    """Remove a published model's view and catalog rows. Returns the SQL."""
    from scalclust.publish import unpublish

    # The source gives only the database: no relation is read.
    source = take_source(given({"dsn": dsn, "view": name, "lock_timeout": lock_timeout}, SOURCE))
    return unpublish(source, name, dry_run=dry_run)
