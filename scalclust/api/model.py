"""A fitted model."""

import os
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from scalclust import limits
from scalclust.api.arguments import SOURCE, TARGET, given, take_source, take_target
from scalclust.api.memory_table import MemoryTable
from scalclust.api.session import Session, held
from scalclust.engine.reference import Reference
from scalclust.errors import OptionError
from scalclust.jobs.starting import refitted, update_run
from scalclust.options import PER_SITTING, REFIT, for_sitting
from scalclust.progress import ProgressCallback
from scalclust.settings import take
from scalclust.source import Source
from scalclust.store.overview import overview
from scalclust.store.run import Run, log, same_rows, stored_source
from scalclust.store.slot import Slot
from scalclust.target import Target

PathLike = str | os.PathLike[str]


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
        self._run, self._dsn, self._labels = run, dsn, labels
        self._path = None if path is None else os.fspath(path)

    def __repr__(self) -> str:
        return f"<scalclust.Model {self._run.options.algorithm}, k={self.k}, {self.status}>"

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        labels = {"labels": self._labels} if self._labels else {}
        return {**overview(self._run), "model": self._path, **labels}

    @property
    def status(self) -> str:
        return self._run.status

    @property
    def k(self) -> int:
        return len(self._run.result.ids) if self._run.result else 0

    @property
    def columns(self) -> list[str]:
        return [each.name for each in self._run.fitted.geometry.layout.inputs]

    @cached_property
    def clusters(self) -> list[dict[str, Any]]:
        """Each cluster's id, size, description, center and std, in order of id."""
        return list(overview(self._run)["clusters"])

    def predict(self, rows: Any) -> np.ndarray:
        """The cluster id of each row, or -1 for one that `nulls="skip"` leaves out.

        `rows` is a DataFrame, an Arrow table, a dict of columns, a list of dicts, or a 2-D array
        in the order of `columns`.
        """
        predictor = self._run.predictor()
        table = MemoryTable(rows, predictor.layout)
        parts = [predictor.label(batch).ids for batch in table.read(predictor.layout.fields(table))]
        return np.concatenate([np.empty(0, np.int32), *parts])

    def predict_proba(self, rows: Any) -> np.ndarray:
        """For an EM model, each row's probability of each of `clusters`."""
        predictor = self._run.predictor()
        if predictor.mixture is None:
            raise OptionError('k-means gives no probabilities. Use refit(algorithm="em") first.')
        table = MemoryTable(rows, predictor.layout)
        batches = table.read(predictor.layout.fields(table))
        return np.concatenate(
            [
                np.empty((0, self.k)),
                *(predictor.probabilities(b, predictor.mixture) for b in batches),
            ]
        )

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
        source, target = self._source(values), Target(**take(Target, values))
        how = for_sitting(self._run.options, values, keep_workers=False)
        return label_rows(self._in_use().predictor(), source, target, overwrite, progress, how)

    def publish(
        self,
        dsn: Any = None,
        *,
        name: str,
        overwrite: bool = False,
        dry_run: bool = False,
        **options: Any,
    ) -> list[str]:
        """Write the catalog tables and the view `<name>_scored`. Returns the SQL."""
        from scalclust.publish import publish

        source = self._source(given({"dsn": dsn, **options}, SOURCE))
        return publish(self._in_use(), source, name, overwrite=overwrite, dry_run=dry_run)

    def sql(self, view: str | None = None, dialect: str | None = None) -> str:
        """A SELECT that adds the cluster id and its distance or probability to the view."""
        from scalclust.publish import scoring_sql

        return scoring_sql(self._in_use(), view, dialect)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page that holds no row of data."""
        from scalclust.web import write_report

        write_report(self._run, path)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        slot = Slot(path)
        with slot.locked():
            slot.claim(overwrite)
            slot.save(self._run)

    def refit(self, **options: Any) -> "Model":
        """Another `k` or `algorithm` from the stored summary, with no database."""
        changes = given(options, REFIT)
        path, overwrite = changes.setdefault("model", None), changes.pop("overwrite", False)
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
        source, target = self._source(values), take_target(values)
        path, overwrite = values.setdefault("model", None), values.setdefault("overwrite", False)
        if target and target.label_table and not same_rows(stored_source(source), self._run.source):
            # These rows are only the new ones, and the table must not lose the old ones' labels.
            target = replace(target, only_missing=True)
        session = Session(source, target, overwrite, progress, monitor)
        with held(path) as slot:
            if slot and self._run.is_finished:
                slot.claim(overwrite)
            run, labels = session.scan(
                slot, lambda t: update_run(self._run, t, source, new_weight, values)
            )
        return Model(run, path, self._dsn or source.dsn, labels)

    def _in_use(self) -> Run:
        if not self._run.is_finished:
            rows = f"{self._run.engine.tally.rows_used:,}"
            log.warning(
                "The model is unfinished, and has seen %s rows. `resume` finishes it.", rows
            )
        return self._run

    def _source(self, values: dict[str, Any]) -> Source:
        if self._dsn is not None and "file" not in values:
            values.setdefault("dsn", self._dsn)
        return take_source(values, self._run.source)


def ids_of(match: "Model | PathLike | None") -> Reference | None:
    if match is None:
        return None
    return (match._run if isinstance(match, Model) else Slot(match).to_use()).fitted.reference
