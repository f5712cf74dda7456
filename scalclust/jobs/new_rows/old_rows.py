"""Warnings that the rows which a model has taken are no longer as they were.

A small table is compared in full. Of any other source only the witnesses are looked at.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from scalclust.databases import View, probes
from scalclust.databases.database import TimedOutError
from scalclust.jobs.new_rows.recent import Difference
from scalclust.jobs.new_rows.totals import holds_same_values, total_of
from scalclust.jobs.new_rows.witnesses import (
    as_table,
    end_keys,
    first_rows,
    hashes_by_key,
    integers_among,
    is_indexed,
    keys_of,
    look_up,
)
from scalclust.scan.growing import top_values
from scalclust.scan.plan import Plan, above, at_least, at_most, below
from scalclust.scan.position import WRAP
from scalclust.store.marks import Mark
from scalclust.store.run import Run
from scalclust.table import Kind, Table

SMALL_ROWS = 20_000  # as many as are read again in a moment
# Of a larger view, the rows from this many of its highest witnesses on: about one in a hundred.
_REREAD_WITNESSES = 16
REFRESH = "Fit the rows as they now are with `scalclust refresh`."


def warn(run: Run, message: str) -> None:
    """Now, and again if the scan is resumed."""
    run.warn(message)
    run.intake.warnings.append(message)


@dataclass(frozen=True)
class OldRows:
    """Those of the mark that an update goes on from. Only the first fault found is told."""

    run: Run
    mark: Mark
    name: str  # of the source

    def check(self, table: Table, is_same_selection: bool, recent: Difference | None) -> None:
        """Before the scan, once the rows that came late have been taken."""
        mark, view = self.mark, as_table(table)
        # A row may leave a --where such as "day = current_date" and be none the worse.
        whole = view and probes.unrestricted(view)
        is_all_there = is_same_selection and not mark.where
        has_witnesses = bool(whole and self._look_at_witnesses(whole))
        if recent:
            self._judge_values(recent.witnesses)
        self._count_nulls(is_same_selection)
        if view and is_all_there and mark.rows is not None and mark.rows <= SMALL_ROWS:
            self._compare_in_full(view, mark.rows)
        elif recent and recent.gone and is_all_there:
            assert mark.recent
            if recent.gone == mark.recent.rows and not has_witnesses:
                self.report_cleared()
            elif view or self._is_own_source:
                self.report_gone()
        elif whole and not has_witnesses:
            self._look_at_highest(whole)
        elif view and recent and is_all_there and self._seems_to_have_low_rows(view):
            self._count_low_rows(view)

    def _seems_to_have_low_rows(self, view: View) -> bool:
        """Whether a key that looks new has a value below the listed ones, as after a backfill."""
        recent, witnesses = self.mark.recent, self.mark.witnesses
        if recent is None or recent.lowest is None or self.run.intake.is_altered:
            return False
        key = view.column(str(witnesses.column))
        is_low = below(str(self.mark.key), recent.lowest)
        ends = look_up(view, key.name, end_keys(view, key), [], [is_low])
        if not {each for batch in ends for each in keys_of(batch)} <= set(witnesses.keys):
            return True
        numbers = integers_among(witnesses.keys) if key.kind is Kind.INTEGER else []
        return bool(numbers and view.count_rows([above(key.name, max(numbers)), is_low]))

    def _count_low_rows(self, view: View) -> None:
        mark = self.mark
        if mark.rows is None:
            return
        is_old = at_most(str(mark.key), mark.highest, keeps_nulls=True)
        # A count that takes too long is no reason to refuse the rows that can be taken.
        with suppress(TimedOutError), view.database.outliving_timeouts():
            more = view.count_rows([is_old]) - self.run.intake.rows - mark.rows
            if more > 0:
                self.report_missed(more, "no higher than was already read")

    def _count_nulls(self, is_same_selection: bool) -> None:
        then, since = self.mark.recent, self.run.plan.since
        is_comparable = is_same_selection and since and since.column == self.mark.key
        if is_comparable and then and since and since.nulls > then.nulls:
            self.report_missed(since.nulls - then.nulls, "NULL")

    def _look_at_witnesses(self, view: View) -> bool:
        """Returns whether they could all be looked for, and some were found."""
        witnesses = self.mark.witnesses
        column = witnesses.column
        if column is None or not any(map(witnesses.are_named_by, view.columns)):
            return False
        fields = self.run.engine.layout.fields(view, weighted=True)
        if not is_indexed(view, column):
            # Without an index a witness that is not among the first rows may be anywhere.
            first = first_rows(view, column, fields, [])
            self._judge_values(hashes_by_key(first, set(witnesses.hashes)))
            return False
        now = hashes_by_key(look_up(view, column, witnesses.keys, fields, []))
        self._judge_values(now)
        if now and len(now) < len(witnesses):
            self.report_gone()
        return bool(now)

    def _look_at_highest(self, view: View) -> None:
        """For want of any witness that is still there."""
        name, highest = str(self.mark.key), self.mark.highest
        if not is_indexed(view, name):
            return
        column, is_old = view.column(name), at_most(name, highest)
        if top_values(view, column, 1, [is_old, at_least(name, highest)]).rows:
            return
        if top_values(view, column, 1, [is_old]).rows:
            self.report_gone()
        else:
            self.report_cleared()

    def _compare_in_full(self, view: View, rows: int) -> None:
        mark, late = self.mark, self.run.intake
        now = total_of(self.run, view, [at_most(str(mark.key), mark.highest, keeps_nulls=True)])
        more = now.rows - late.rows - rows
        if rows and not now.rows:
            self.report_cleared()
        elif more < 0:
            self.report_gone()
        elif more > 0:
            self.report_missed(more, "no higher than was already read")
        elif mark.checksum is not None or not late.rows:
            of_old_rows = now._replace(checksum=(now.checksum - late.checksum) % WRAP)
            if holds_same_values(self.run, mark, of_old_rows) is False:
                self.report_changed()

    def _judge_values(self, now: Mapping[str, int]) -> None:
        then = self.mark.witnesses.by_key()
        if any(now[key] != then[key] for key in now.keys() & then.keys()):
            self.report_changed()

    def judge_reread(self, plan: Plan) -> None:
        """Once the scan of a view or file has read some of the old rows again."""
        assert plan.reread_from is not None
        now = self.run.intake.reread
        self._judge_values(now)
        expected = [key for key in whole_keys(self.mark) if key >= plan.reread_from]
        found = [key for key in expected if str(key) in now]
        if self.mark.where or len(found) == len(expected):
            return
        has_seen_all = len(expected) == len(self.mark.witnesses)
        if not found and (has_seen_all or self.run.rows_scanned):
            self.report_cleared()
        elif self._is_own_source or not self.run.rows_scanned:
            self.report_gone()

    # What is said

    @property
    def _is_own_source(self) -> bool:
        return self.mark.relation == self.run.marks[0].relation

    def report_changed(self) -> None:
        self._report(
            f"Rows of {self.name} that the model has read now hold other values: it was reloaded, "
            f"or they were changed. `update` takes only rows with a higher {self.mark.key}, so the "
            f"model keeps the old values. {REFRESH}"
        )

    def report_gone(self) -> None:
        cause = "they were deleted, or it was reloaded"
        if self.mark.is_since:
            cause = f"they were deleted, or have a later {self.mark.key} and so count twice"
        self._report(
            f"Rows that the model has read are gone from {self.name}: {cause}. "
            f"The model still counts them. {REFRESH}"
        )

    def report_cleared(self) -> None:
        """That is what becomes of a staging table, and no fault."""
        if self._is_own_source:
            self.report_gone()
        self.run.intake.is_cleared = True

    def report_missed(self, rows: int, why: str) -> None:
        self._report(
            f"{self.name} has gained rows whose {self.mark.key} is {why} ({rows:,} of them), and "
            f"`update` cannot take those. {REFRESH}"
        )

    def _report(self, message: str) -> None:
        if not self.run.intake.is_altered:
            self.run.intake.is_altered = True
            warn(self.run, message)


def whole_keys(mark: Mark) -> list[int]:
    """The keys of its witnesses in order, if they are those of the integer key that it follows."""
    keys = mark.witnesses.keys if mark.witnesses.column == mark.key else []
    return sorted(integers_among(keys))


def reread_from(mark: Mark, table: Table) -> int | None:
    """Where the scan of a view or file begins, so as to meet some of the mark's witnesses."""
    keys = whole_keys(mark)
    is_small = mark.rows is not None and mark.rows <= SMALL_ROWS
    if isinstance(table, View) and not is_small:
        keys = keys[-_REREAD_WITNESSES:]
    return keys[0] if keys else None
