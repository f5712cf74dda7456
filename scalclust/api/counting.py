"""The passes of `Model.label` and `Model.profile`, whose counts the stored model keeps."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from scalclust.api.arguments import database_of
from scalclust.api.slots import Home, open_slot
from scalclust.errors import ScalclustError
from scalclust.jobs.counting import Profiled, count_rows, is_whole_source
from scalclust.jobs.labelling import Labelling, label_rows
from scalclust.models.counted import Counted
from scalclust.options import Options
from scalclust.progress import ProgressCallback
from scalclust.settings import names
from scalclust.source import Source
from scalclust.store.account import Account
from scalclust.store.keeping_counts import keep_counts
from scalclust.store.model_names import is_in_database, without_version
from scalclust.store.overview import overview
from scalclust.store.run import Run, log
from scalclust.target import Target

Columns = str | Iterable[str] | None
_COUNTED_FIELDS = ("clusters", "overall", "exact_sizes")
_LEAST_SHARE = 0.5  # of the rows of the fit, for a pass's counts to stand for the source
_OF_OTHER_ROWS = (
    "These are not all the rows of the model's source, so it does not keep the profile."
)


@dataclass(frozen=True)
class ModelPass:
    run: Run
    account: Account
    home: Home | None
    dsn: Any  # that the model was read with
    source: Source
    progress: ProgressCallback | None

    def label(
        self, target: Target, overwrite: bool, options: Options, columns: Columns
    ) -> dict[str, Any]:
        is_whole = self._is_whole(target)
        profiled = self._profiled(columns) if is_whole or columns is not None else None
        labelling = Labelling(
            self.account,
            self._address,
            self.source,
            target,
            overwrite,
            self.progress,
            options,
            profiled,
        )
        report, counted = label_rows(labelling)
        if counted and is_whole and self._has_most_rows(counted):
            self._keep(counted, profiled)
        elif counted and profiled:
            log.warning(_OF_OTHER_ROWS)
        return report

    def profile(self, columns: Columns, threads: int | None) -> tuple[Run, dict[str, Any]]:
        """The run, and the fields that the pass adds to its JSON."""
        profiled = self._profiled(columns) or Profiled(())
        counted, warnings = count_rows(self.account, self.source, profiled, threads, self.progress)
        outcome = {"warnings": self.account.warnings + warnings}
        if self._is_whole(None) and self._has_most_rows(counted):
            return self._keep(counted, profiled), outcome
        log.warning(_OF_OTHER_ROWS)
        about = overview(self.run.with_counts(counted).account())
        return self.run, outcome | {name: about[name] for name in _COUNTED_FIELDS}

    @property
    def _address(self) -> str | None:
        return self.home.address if self.home else None

    def _is_whole(self, target: Target | None) -> bool:
        source = self.source
        is_where_it_lives = self.home and is_in_database(self.home.name) and source.is_database
        is_at_home = source.dsn == self.dsn and bool(source.frame or is_where_it_lives)
        return is_whole_source(self.run, source, target, is_at_home=is_at_home)

    def _has_most_rows(self, counted: Counted) -> bool:
        """Row security or a failed load can hide rows from a pass that asks for all of them."""
        rows, fitted = int(counted.rows.sum()), self.run.tally.rows_used
        if rows >= _LEAST_SHARE * fitted:
            return True
        log.warning(
            "The pass labelled only %s rows, and the fit had %s, so the model keeps its sizes.",
            f"{rows:,}",
            f"{fitted:,}",
        )
        return False

    def _profiled(self, columns: Columns) -> Profiled | None:
        if columns is None:
            return Profiled.remembered(self.account)
        return Profiled(names(columns), are_required=True)

    def _keep(self, counted: Counted, profiled: Profiled | None) -> Run:
        run = self.run.with_counts(counted, profiled and profiled.names)
        home = self.home
        if home is None or not run.life.is_finished:
            return run
        if is_in_database(home.name) and not home.was_latest:
            if profiled:
                log.warning("%s never changes, so the profile is not kept in it.", home.name)
            return run
        with suppress(ScalclustError):  # a pickled model may not know its database
            dsn = database_of(self.dsn) or database_of(self.source.dsn)
            slot = open_slot(without_version(home.address), dsn, self.source.lock_timeout)
            keep_counts(slot, run, home.version, has_lock=False)
        return run
