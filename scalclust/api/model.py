"""A fitted model."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from scalclust import limits
from scalclust.api.arguments import SOURCE, TARGET, given, take_source, take_target
from scalclust.api.memory_table import MemoryTable
from scalclust.api.session import Session, held
from scalclust.databases.stored_urls import stored_url
from scalclust.engine.reference import Reference
from scalclust.errors import OptionError
from scalclust.features.census import Census
from scalclust.features.layout import Layout
from scalclust.jobs.starting import refitted, update_run
from scalclust.options import PER_SITTING, REFIT, for_sitting
from scalclust.progress import ProgressCallback
from scalclust.settings import take
from scalclust.source import Source
from scalclust.store import old_pickles
from scalclust.store.account import Account
from scalclust.store.documents import run_from_bytes, run_to_bytes
from scalclust.store.overview import overview
from scalclust.store.run import Run, log, same_rows, stored_source
from scalclust.store.slot import Slot
from scalclust.table import Batch
from scalclust.target import Target

PathLike = str | os.PathLike[str]

old_pickles.provide_moved_classes()


class Model:
    """Made by `fit`, `resume` and `load`. No method changes it; `update` and `refit` give new ones.

    Methods that read rows take the source's options as keywords, and default to the source that
    the model was fitted on.
    """

    def __init__(
        self,
        run: Run,
        path: PathLike | None = None,
        dsn: Any = None,
        labels: dict[str, Any] | None = None,
    ) -> None:
        self._run = run
        self._path = None if path is None else os.fspath(path)
        self._dsn = dsn  # as it was given, with any password; the run has it without
        self._labels = labels  # what labelling did, if the run had a target

    def __repr__(self) -> str:
        return f"<scalclust.Model {self._run.options.algorithm}, k={self.k}, {self.status}>"

    def __getstate__(self) -> dict[str, Any]:
        """The bytes of a model file, which every later release opens. No password goes with it."""
        return {
            "model_file": run_to_bytes(self._run),
            "path": self._path,
            "dsn": None if self._dsn is None else stored_url(self._dsn),
            "labels": self._labels,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_run" in state:
            model_file = old_pickles.model_file_of(state["_run"])
            state = {name: state[f"_{name}"] for name in ("path", "dsn", "labels")}
        else:
            model_file = state["model_file"]
        run = run_from_bytes(model_file)
        Model.__init__(self, run, state["path"], state["dsn"], state["labels"])

    def __copy__(self) -> "Model":
        """Unlike a pickle, a copy keeps the password."""
        return Model(self._run, self._path, self._dsn, self._labels)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Model":
        return self.__copy__()  # nothing changes the run, so they can share it

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        found = overview(self._run.account()) | {"model": self._path}
        if self._labels:
            found["labels"] = self._labels
            found["warnings"] += self._labels.get("warnings", [])  # an older pickle has none
        return found

    @property
    def status(self) -> str:
        return self._run.life.status.value

    @property
    def k(self) -> int:
        return len(self._run.result.ids) if self._run.result else 0

    @property
    def columns(self) -> list[str]:
        return [each.name for each in self._run.fitted.geometry.layout.inputs]

    @cached_property
    def clusters(self) -> list[dict[str, Any]]:
        """Each cluster's id, size, description, center and std, in order of id."""
        return list(self.to_dict()["clusters"])

    def predict(self, rows: Any) -> np.ndarray:
        """The cluster id of each row, or -1 for one that `nulls="skip"` leaves out.

        `rows` is a DataFrame, an Arrow table, a dict of columns, a list of dicts, or a 2-D array
        in the order of `columns`.
        """
        predictor = self._run.predictor()
        parts = [np.empty(0, np.int32)]
        census = Census()
        for batch in _batches(rows, predictor.layout):
            labels = predictor.label(batch)
            parts.append(labels.ids)
            census += labels.census
        for warning in census.warnings(self._run.tally):
            log.warning("%s", warning)
        return np.concatenate(parts)

    def predict_proba(self, rows: Any) -> np.ndarray:
        """For an EM model, each row's probability of each of `clusters`."""
        predictor = self._run.predictor()
        return predictor.probabilities(_batches(rows, predictor.layout))

    def label(
        self,
        dsn: Any = None,
        *,
        overwrite: bool = False,
        progress: ProgressCallback | None = None,
        **options: Any,
    ) -> dict[str, Any]:
        """Write labels to `label_table`, `label_column` or `output`. Returns exact counts."""
        from scalclust.jobs.labelling import label_rows

        values = given({"dsn": dsn, **options}, SOURCE, TARGET, ("threads", "workers", "scheduler"))
        source = self._source(values)
        target = Target(**take(Target, values))
        how = for_sitting(self._run.options, values, keep_workers=False)
        return label_rows(self._in_use(), source, target, overwrite, progress, how)

    def publish(
        self,
        dsn: Any = None,
        *,
        name: str,
        keep: str | Iterable[str] | None = None,
        overwrite: bool = False,
        dry_run: bool = False,
        **options: Any,
    ) -> list[str]:
        """Write the catalog tables and the view `<name>_scored`. Returns the SQL.

        `keep` limits the source's columns that the view shows, now and when it is published again.
        """
        from scalclust.publish import publish

        source = self._source(given({"dsn": dsn, **options}, SOURCE))
        return publish(
            self._in_use(), source, name, keep=keep, overwrite=overwrite, dry_run=dry_run
        )

    def sql(self, view: str | None = None, dialect: str | None = None) -> str:
        """A SELECT that adds the cluster id and its distance or probability to the view."""
        from scalclust.publish import scoring_sql

        return scoring_sql(self._in_use(), view, dialect)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page that holds no row of data."""
        from scalclust.web import write_report

        write_report(self._run.account(), self._run.points(), path)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        slot = Slot(path)
        with slot.locked():
            slot.claim(overwrite)
            slot.save(self._run)

    def refit(self, **options: Any) -> "Model":
        """Another `k` or `algorithm` from the stored summary, with no database."""
        changes = given(options, REFIT)
        path = changes.setdefault("model", None)  # so that the old model's path is not inherited
        overwrite = changes.pop("overwrite", False)
        run = refitted(self._run, changes, ids_of(changes.get("match")))
        model = Model(run, path, self._dsn)
        if path is not None:
            model.save(path, overwrite=overwrite)
        return model

    def update(
        self,
        dsn: Any = None,
        *,
        new_weight: float = 1.0,
        progress: ProgressCallback | None = None,
        monitor: bool = False,
        **options: Any,
    ) -> "Model":
        """Fold in new rows, keeping cluster ids. It is saved only if `model` gives a path."""
        values = given({"dsn": dsn, **options}, SOURCE, TARGET, PER_SITTING, ("model", "overwrite"))
        if not 0 < new_weight <= limits.MAX_WEIGHT:
            raise OptionError(f"--new-weight must be above 0 and finite, not {new_weight}.")
        source = self._source(values)
        target = take_target(values)
        # These two are set even if not given, so that the old model's are not inherited.
        path = values.setdefault("model", None)
        overwrite = values.setdefault("overwrite", False)
        if target and target.label_table and not same_rows(stored_source(source), self._run.source):
            # These rows are only the new ones, and the table must not lose the old ones' labels.
            target = replace(target, only_missing=True)
        session = Session(source, target, overwrite, progress, monitor)
        with held(path) as slot:
            if slot and self._run.life.is_finished:
                slot.claim(overwrite)
            run, labels = session.scan(
                slot, lambda table: update_run(self._run, table, source, new_weight, values)
            )
        return Model(run, path, self._dsn or source.dsn, labels)

    def _in_use(self) -> Account:
        """For labelling or publishing, which should not use an unfinished model unawares."""
        if not self._run.life.is_finished:
            rows = f"{self._run.tally.rows_used:,}"
            log.warning(
                "The model is unfinished, and has seen %s rows. `resume` finishes it.", rows
            )
        return self._run.account()

    def _source(self, values: dict[str, Any]) -> Source:
        if self._dsn is not None and "file" not in values:
            values.setdefault("dsn", self._dsn)
        return take_source(values, self._run.source)


def _batches(rows: Any, layout: Layout) -> Iterator[Batch]:
    table = MemoryTable(rows, layout)
    yield from table.read(layout.fields(table))


def ids_of(match: "Model | PathLike | None") -> Reference | None:
    """The centres and ids of the model that `match` names."""
    if match is None:
        return None
    run = match._run if isinstance(match, Model) else Slot(match).to_use()
    return run.fitted.reference
