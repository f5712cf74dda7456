"""The end of a refresh: its model takes the earlier one's place, with its labels and view.

All that is in the database changes in one transaction, as far as the database allows. Whatever a
killed run leaves undone, the next one does, since it compares with the labels as it finds them.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from scalclust.databases import open_writer
from scalclust.databases.publisher import publisher_for
from scalclust.databases.writer import Writer
from scalclust.errors import (
    DataError,
    GateError,
    ModelFileError,
    OptionError,
    ScalclustError,
    SourceError,
)
from scalclust.jobs.counting import Profiled, count_rows, counts_all_rows
from scalclust.jobs.failed_loads import signs_of_failed_load
from scalclust.jobs.keeping_ids import keep_ids_in_use
from scalclust.jobs.labelling import Alongside, Labelling, label_rows
from scalclust.jobs.left_behind import labels_left_behind
from scalclust.jobs.succeeding_columns import has_other_columns
from scalclust.kernels.machine import thread_limit
from scalclust.labels.companion import Step, Together
from scalclust.labels.comparing import has_labelled_row, moves_from_model, moves_from_stored
from scalclust.labels.moves import Moves
from scalclust.labels.survey import LabelsInUse
from scalclust.models.counted import Counted
from scalclust.progress import ProgressCallback
from scalclust.publish.publishing import Publication, published_labels, rewrite_catalog
from scalclust.refresh_settings import RefreshSettings
from scalclust.source import Source
from scalclust.store.database_slot import DatabaseSlot
from scalclust.store.keeping_counts import keep_counts
from scalclust.store.overview import overview
from scalclust.store.run import Run
from scalclust.store.slot import Slot
from scalclust.target import Target

log = logging.getLogger("scalclust")


@dataclass
class Replacement:
    run: Run  # finished, and not yet saved
    earlier: Run | None
    slot: Slot
    source: Source
    target: Target | None
    overwrite: bool
    progress: ProgressCallback | None
    _moves: Moves | None = None
    _ids_from: LabelsInUse | None = None
    _view: Publication | None = None

    def carry_out(self) -> dict[str, Any]:
        """Returns the fields that it adds to the model's JSON."""
        try:
            with thread_limit(self.run.options.threads):
                labels = self._write()
        except GateError:
            if not self._is_dry_run and self.slot.unfinished():
                self.slot.discard_unfinished()
            raise
        if not self._is_dry_run:
            self._finish_saving()
            self._add_counts_of_batches()
            self._warn_of_labels_left_behind()
        for warning in self._view.warnings if self._view else []:
            self.run.warn(warning)
        found = {"moves": self._moves and self._moves.report(), "published": self._settings.publish}
        return found | ({"labels": labels} if labels else {})

    @property
    def _settings(self) -> RefreshSettings:
        assert self.run.refresh
        return self.run.refresh

    @property
    def _is_dry_run(self) -> bool:
        return bool(self.target and self.target.dry_run)

    @property
    def _has_labels_in_database(self) -> bool:
        return bool(self.target and not self.target.output)

    @property
    def _counts_all(self) -> bool:
        return counts_all_rows(self.run, self.slot, self.source, self.target)

    @property
    def _address(self) -> str:
        slot = self.slot
        return slot.address(slot.next_version if isinstance(slot, DatabaseSlot) else None)

    def _labelling(self) -> Labelling:
        assert self.target
        return Labelling(
            self.run.account(),
            self._address,
            self.source,
            self.target,
            self.overwrite,
            self.progress,
            self.run.options,
            Profiled.remembered(self.run.account()) if self._counts_all else None,
        )

    def _write(self) -> dict[str, Any] | None:
        for warning in signs_of_failed_load(self.run, self.earlier) if self.earlier else []:
            self.run.warn(warning)
        self._ids_from = keep_ids_in_use(self.run, self.earlier, self._labels_in_use())
        if self._has_labels_in_database:
            return self._write_with_labels()
        self._review_without_join()
        labels = self._label_outside_database()
        if self._settings.publish:
            with open_writer(self.source, dry_run=False) as writer:
                Together(publisher_for(writer), self._steps(writer)).commit()
        return labels

    def _label_outside_database(self) -> dict[str, Any] | None:
        """To a file, or only to profile."""
        run, account = self.run, self.run.account()
        if self.target:
            labels, counted = label_rows(self._labelling())
            if counted:
                self._take_counts(counted)
            return labels
        profiled = Profiled.remembered(account)
        if profiled and not run.life.is_update:  # an update must not cost a whole pass
            threads = run.options.threads
            counted, warnings = count_rows(account, self.source, profiled, threads, self.progress)
            run.warnings += warnings
            self._take_counts(counted)
        return None

    def _take_counts(self, counted: Counted) -> None:
        if self._counts_all:
            self.run.result = replace(self.run.fitted, counted=counted)
        if self._view:
            self._view.take_account(self.run.account())

    def _write_with_labels(self) -> dict[str, Any]:
        assert self.target
        labelling = self._labelling()
        survey, predictor = labelling.survey, labelling.account.predictor
        alongside = Alongside(self._steps, None, self._take_counts)
        labels = None if survey.is_keyless_table else survey.labels_in_use
        if not (labels and has_labelled_row(labels.stored, predictor)):
            self._review_without_join()
        elif self.target.dry_run or self.target.batch_rows:
            self._review(moves_from_stored(labels.stored, predictor))
        else:  # the write counts them itself, between its pass and its first change
            alongside = replace(alongside, review=self._review)
        return label_rows(labelling, alongside).report

    def _labels_in_use(self) -> Iterator[LabelsInUse]:
        if self._has_labels_in_database and (labels := self._labelling().survey.labels_in_use):
            yield labels
        name = self._settings.publish
        if name and (labels := published_labels(self.source, name, self.run.predictor())):
            yield labels

    # The gate

    def _review_without_join(self) -> None:
        """Where no key leads from the source's rows to stored labels."""
        has_earlier_ids = (
            self.earlier and self.earlier.fitted.numbering == self.run.fitted.numbering
        )
        if self._ids_from and not has_earlier_ids:
            self._review(moves_from_stored(self._ids_from.stored, self.run.predictor()))
        else:
            self._review_by_earlier_model()

    def _review_by_earlier_model(self) -> None:
        if self.earlier is None:
            return
        try:
            moves = moves_from_model(self.source, self.earlier.predictor(), self.run.predictor())
        except (DataError, SourceError) as error:
            if not has_other_columns(self.earlier, self.run.options):
                raise
            if self._settings.max_changed not in (None, 1):
                raise OptionError(
                    "--max-changed cannot be judged, as the earlier model no longer suits the "
                    f"source. Pass --max-changed 1 this once. {error}"
                ) from error
            return
        self._review(moves)

    def _review(self, moves: Moves) -> None:
        self._moves = moves
        most = self._settings.max_changed
        if most is not None and moves.share > most:
            proposed = overview(self.run.account()) | {"model": None, "moves": moves.report()}
            raise GateError(
                f"{moves.moved:,} of {moves.rows:,} labelled rows ({moves.share:.1%}) would move, "
                f"which is above --max-changed {most:g}. Nothing was changed. Check the source, "
                "or accept the new clusters by passing --max-changed 1 once.",
                proposed,
            )

    # The model and the view

    @property
    def _saves_with_the_rest(self) -> bool:
        has_transaction = self._has_labels_in_database or self._settings.publish
        return isinstance(self.slot, DatabaseSlot) and bool(has_transaction)

    def _steps(self, writer: Writer) -> list[Step]:
        steps: list[Step] = []
        if isinstance(self.slot, DatabaseSlot) and not self._is_dry_run:
            steps.append(self.slot.saving(writer, self.run))
        if name := self._settings.publish:
            account = self.run.account()
            view = Publication(
                writer, account, self._address, self.source, name, None, self.overwrite
            )
            self._view = view
            steps.append(view)
        return steps

    def _finish_saving(self) -> None:
        if self._saves_with_the_rest:
            assert isinstance(self.slot, DatabaseSlot)
            self.slot.note_saved()
            return
        try:
            self.slot.save(self.run)
        except ModelFileError as error:
            if not (self.target or self._settings.publish):
                raise
            raise ModelFileError(
                f"{error} The labels and any view are already those of the new model, and the "
                "next refresh brings all into step."
            ) from error

    def _add_counts_of_batches(self) -> None:
        """The catalog, and a model in the database, were written before the rows were counted."""
        if not (self.target and self.target.batch_rows and self.run.fitted.counted):
            return
        if self._saves_with_the_rest:
            keep_counts(self.slot, self.run, self.slot.version, has_lock=True)
        if name := self._settings.publish:
            try:
                rewrite_catalog(self.run.account(), self.source, name)
            except ScalclustError as error:
                self.run.warn(f"The sizes in the catalog are estimates. {error}")

    def _warn_of_labels_left_behind(self) -> None:
        if self.earlier is None or not self.source.is_database:
            return
        saved = self.slot.address(self.slot.version)
        for warning in labels_left_behind(self.run.account(), saved, self.source):
            self.run.warn(warning)
