"""The loop: fill the buffer, update the models, discard, compress.

The engine only puts its parts in order. `admission` decides which rows of a batch count, the
`Summariser` holds them, the `Tracker` keeps models up to date, `Discards` moves rows to DS, and
`Replicates` gathers what standard errors need.

Random numbers come from the seed and the number of the fill, never from a running generator. So a
resumed scan draws what an unbroken one would have.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from scalclust.engine.algorithm import Algorithm, Problem
from scalclust.engine.budget import Budget
from scalclust.engine.buffer import NO_BLOCK, Buffer
from scalclust.engine.discard import Discards, choose_discards
from scalclust.engine.far_points import far_points
from scalclust.engine.geometry import Geometry
from scalclust.engine.glimpse import Glimpse, History, with_entry
from scalclust.engine.reference import Reference
from scalclust.engine.replicates import Replicates
from scalclust.engine.summaries import Summaries
from scalclust.engine.summariser import Summariser, SummaryState
from scalclust.engine.tracking import Tracker
from scalclust.features.admission import admit, check_categories, spoils_earlier_rows
from scalclust.features.layout import Feature, Layout
from scalclust.features.tally import Tally
from scalclust.options import Options
from scalclust.table import Batch

_LEAN_FILLS_A_LOOK = 6


@dataclass(frozen=True, eq=False)
class ScanRecord:
    """What the engine has gathered beside the summary."""

    tally: Tally = field(default_factory=Tally)
    fills: int = 0
    history: History = field(default_factory=list)
    replicates: Replicates = field(default_factory=Replicates.empty)
    init: Reference | None = None  # the centres of --init


@dataclass(frozen=True, eq=False)
class EngineState:
    """All that is copied, saved and loaded. The models that follow the scan are fitted afresh."""

    summary: SummaryState = field(metadata={"inline": True})
    record: ScanRecord = field(metadata={"inline": True})


class Engine:
    def __init__(
        self,
        options: Options,
        layout: Layout,
        algorithm: Algorithm,
        *,
        init: Reference | None = None,
        agreed_spreads: dict[Feature, float] | None = None,
        follows_scan: bool = True,
    ) -> None:
        """A Dask worker has `agreed_spreads`, and fits no model that only `follows_scan`."""
        self.algorithm = algorithm
        self._follows_scan = follows_scan
        self._summariser = Summariser(options, layout, algorithm, agreed_spreads)
        self._record = ScanRecord(init=init)
        self._forget_models()

    def _forget_models(self) -> None:
        self._tracker = self._new_tracker()
        self.discards = Discards()
        self.glimpse: Glimpse | None = None

    def _new_tracker(self) -> Tracker:
        return Tracker(self.algorithm, self.budget.ks, self.options.models or 1)

    # State

    def to_state(self) -> EngineState:
        """Good until the engine next changes."""
        return EngineState(self._summariser.to_state(), self._record)

    @classmethod
    def from_state(cls, state: EngineState, options: Options, algorithm: Algorithm) -> "Engine":
        engine = cls(options, state.summary.layout, algorithm)
        engine._summariser = Summariser.from_state(state.summary, options, algorithm)
        engine._record = state.record
        return engine

    def copy(self) -> "Engine":
        return Engine.from_state(self.to_state(), self.options, self.algorithm)

    @property
    def options(self) -> Options:
        return self._summariser.options

    @property
    def layout(self) -> Layout:
        return self._summariser.layout

    @property
    def budget(self) -> Budget:
        return self._summariser.budget

    @property
    def buffer(self) -> Buffer:
        return self._summariser.buffer

    @property
    def tally(self) -> Tally:
        return self._record.tally

    @property
    def fills(self) -> int:
        return self._record.fills

    @property
    def history(self) -> History:
        return self._record.history

    @property
    def init(self) -> Reference | None:
        return self._record.init

    def check_options(self, options: Options) -> None:
        """Raises if `configure` would. Another thread may call this."""
        self._summariser.budget_for(options, self.layout)

    def configure(self, options: Options) -> None:
        """Change options mid-scan."""
        self._summariser.configure(options)

    def prepare(self, layout: Layout) -> None:
        """Give the same columns other treatments. There must be no rows yet."""
        assert not self.tally.rows_read
        self._summariser.adopt(layout)

    # Taking rows in. `may_restart` is false when the rows so far are those of a finished model,
    # which --nulls skip must then not drop; see `spoils_earlier_rows`.

    def add(
        self,
        batch: Batch,
        weight: float = 1.0,
        blocks: np.ndarray | int = NO_BLOCK,
        may_restart: bool = True,
    ) -> None:
        """`weight` multiplies the rows' own weights, and `blocks` are those of `Replicates`."""
        values, taken, layout, tally = admit(self.layout, batch, self.options.max_categories)
        blocks = np.broadcast_to(blocks, len(batch))[taken]
        if self._is_spoiled_by(layout, may_restart):
            self._restart()
        self._adopt(layout)
        self._count(tally)
        while len(values):
            stored = self._summariser.add(values, weight, blocks)
            self._count(Tally(rows_used=stored))
            values = values[stored:]
            blocks = blocks[stored:]
            if len(values):
                self._end_fill()

    def absorb(self, other: "Engine", may_restart: bool = True) -> None:
        """Take in the rows of another engine, which is left as it is."""
        layout = self.layout.merged(other.layout)
        check_categories(layout, self.options.max_categories)
        if self._is_spoiled_by(layout, may_restart):
            self._restart()
        if other._is_spoiled_by(layout, may_restart):
            other = other.copy()
            other._restart()
        self._count(other.tally)
        self._summariser.merge(other._summariser, self._rng(self.tally.rows_used))
        self.discards = Discards()
        if len(other._record.replicates.pieces):
            self._join_replicates(other)

    def follow(self) -> None:
        """Update the models after `absorb`, as a fill would have."""
        geometry = self._count_fill_and_impute()
        self._track(self._tracker, self._summariser.points(geometry), geometry)
        self._note_fill(geometry)

    def flush(self) -> None:
        """Shrink to a summary that is cheap to store or send."""
        buffer = self.buffer
        # A table that is smaller than its summary would be is kept as rows.
        rows_to_keep = buffer.misfits if self.fills else self.budget.subclusters
        if buffer.count > rows_to_keep or buffer.has_blocks:
            self._end_fill()
        buffer.reserve(0)

    def _count(self, tally: Tally) -> None:
        self._record = replace(self._record, tally=self.tally + tally)

    def _is_spoiled_by(self, layout: Layout, may_restart: bool) -> bool:
        has_rows = self.tally.rows_used > 0
        return has_rows and spoils_earlier_rows(self.layout, layout, may_restart)

    def _restart(self) -> None:
        """Drop every row so far. They still count as read."""
        self._summariser.clear()
        tally = replace(self.tally, rows_used=0)
        self._record = replace(self._record, tally=tally, replicates=Replicates.empty())
        self._forget_models()

    def _adopt(self, layout: Layout) -> None:
        summariser = self._summariser
        summariser.plan_for(layout)
        if summariser.is_over_budget:
            # Wider rows would not fit, so compress them while they are narrow.
            self._end_fill()
            layout = summariser.layout.merged(layout)  # with the means that were just imputed
        summariser.adopt(layout)

    def _join_replicates(self, other: "Engine") -> None:
        geometry = self.measure()
        their_layout = other.layout.only(other.layout.visible)
        theirs = other._record.replicates
        pieces = theirs.pieces.widened(len(their_layout.features))
        pieces = pieces.select(their_layout.indexes_of(geometry.layout.features))
        ours = self._record.replicates
        joined = ours.joined(replace(theirs, pieces=pieces), self.budget.ks[-1], geometry.scale)
        self._record = replace(self._record, replicates=joined)

    # The end of a fill

    def _end_fill(self) -> None:
        summariser = self._summariser
        geometry = self._count_fill_and_impute()
        # Models must see the rows before they are compressed only if that decides something.
        models_decide = self.buffer.has_blocks or self.options.discard != "none"
        if models_decide:
            self._track(self._tracker, self._sampled_points(geometry), geometry)
        if self.buffer.has_blocks:
            finest = self._tracker.clusters[-1]
            replicates = self._replicates_with_rows(finest.mean, geometry)
            self._record = replace(self._record, replicates=replicates)
        self._discard(geometry)
        summariser.compress(geometry, self._rng(self.fills))
        if not models_decide and self._skips_models():
            return
        if self._follows_scan and not models_decide:
            self._track(self._tracker, summariser.points(geometry), geometry)
        self._note_fill(geometry)

    def _skips_models(self) -> bool:
        """Those of a lean summary are large, so they rest if they only show progress."""
        may_rest = self.budget.is_lean and self.options.stop_rule == "exhaust" and self.has_models
        return may_rest and self.fills % _LEAN_FILLS_A_LOOK > 0

    def _count_fill_and_impute(self) -> Geometry:
        self._record = replace(self._record, fills=self.fills + 1)
        return self._summariser.impute_means()

    def _rng(self, step: int) -> np.random.Generator:
        return np.random.default_rng([self.options.seed, step])

    def _sampled_points(self, geometry: Geometry) -> Summaries:
        # The last number keeps this stream apart from that of compression.
        rng = np.random.default_rng([self.fills, self.options.seed, 1])
        return self._summariser.sampled_points(geometry, rng)

    def _track(self, tracker: Tracker, points: Summaries, geometry: Geometry) -> None:
        init = self.init.centres_in(geometry) if self.init else None
        if self.options.outliers:
            (is_far,) = far_points([points], geometry.layout, self.options.outliers)
            points = points[~is_far]
        tracker.update(self._problem_of(points, geometry), self.options, self.fills, init)

    def _replicates_with_rows(self, centres: np.ndarray, geometry: Geometry) -> Replicates:
        rows = self._summariser.rows(geometry)
        return self._record.replicates.with_rows(rows, self.buffer.blocks, centres, geometry.scale)

    def _discard(self, geometry: Geometry) -> None:
        if self.options.discard == "none":  # the monitor may have just turned it off
            self.buffer.retire_discarded()
            self.discards = Discards()
            return
        models = self._tracker.clusters
        rows = self._summariser.rows(geometry).mean
        owners = choose_discards(rows, models, geometry, self.options)
        self.discards.take(self.buffer, owners, models, geometry.scale)

    def _note_fill(self, geometry: Geometry) -> None:
        self.glimpse = self._glimpse(self._tracker, geometry)
        self._record = replace(self._record, history=self.glimpse.history)

    def _glimpse(self, tracker: Tracker, geometry: Geometry) -> Glimpse:
        history = with_entry(self.history, self.fills, self.tally.rows_used, tracker)
        return Glimpse.of(self._summariser, geometry, tracker, history)

    # Looking. None of these changes what the scan arrives at.

    @property
    def has_models(self) -> bool:
        return bool(self._tracker.clusters)

    @property
    def has_settled(self) -> bool:
        return self._tracker.settled(self.options)

    def measure(self) -> Geometry:
        return self._summariser.measure()

    def points(self) -> Problem:
        """Every row so far, as the buffer holds it."""
        geometry = self.measure()
        return self._problem_of(self._summariser.points(geometry), geometry)

    def problem(self) -> Problem:
        """Every row so far, for a model to be fitted on. An unfinished fill is compressed first."""
        geometry = self.measure()
        points = self._summariser.condensed_points(geometry, self._rng(self.fills + 1))
        return self._problem_of(points, geometry)

    def _problem_of(self, points: Summaries, geometry: Geometry) -> Problem:
        return Problem(points, geometry, self.budget.is_lean)

    def preview(self) -> None:
        """Set `glimpse` before the first fill has ended, by models that nothing else depends on."""
        geometry = self.measure()
        tracker = self._new_tracker()
        self._track(tracker, self._sampled_points(geometry), geometry)
        self.glimpse = self._glimpse(tracker, geometry)

    def standard_errors(self, model: Reference, share_read: float) -> np.ndarray | None:
        """Of the model's centres, [cluster, feature]. None if no rows were given blocks."""
        if not (self.buffer.has_blocks or len(self._record.replicates.pieces)):
            return None
        geometry = self.measure()
        centres = model.centres_in(geometry)
        replicates = self._replicates_with_rows(centres, geometry)
        errors = replicates.standard_errors(centres, geometry.scale, share_read)
        return errors[:, geometry.layout.indexes_of(model.features)]
