"""The loop: fill the buffer, update the models, discard, compress."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scalclust.engine.algorithm import Algorithm, Problem
from scalclust.engine.buffer import NO_BLOCK, Buffer
from scalclust.engine.compression import compress, probe
from scalclust.engine.discard import Discards, choose_discards
from scalclust.engine.geometry import Geometry
from scalclust.engine.merging import merge_down
from scalclust.engine.reference import Reference
from scalclust.engine.replicates import Replicates
from scalclust.engine.summaries import Summaries
from scalclust.engine.summariser import Summariser
from scalclust.engine.tracking import Tracker
from scalclust.errors import DataError
from scalclust.features import encoding
from scalclust.features.encoding import Tally, Values
from scalclust.features.layout import Layout
from scalclust.options import Options
from scalclust.table import Batch

# The stopping rule is tested once a fill, so a run that may stop early keeps its fills short.
_WATCHED_FILL_ROWS = 1 << 15
_HISTORY_LENGTH = 400


@dataclass(frozen=True)
class Glimpse:
    """The state after a fill, safe to read from another thread."""

    geometry: Geometry
    models: list[Summaries]  # the clusters of each model being fitted
    subclusters: Summaries
    usage: dict[str, int]  # in rows: capacity, retained, compressed, discarded
    history: list[dict[str, Any]]  # the last entry is of these models


class Engine(Summariser):
    def __init__(self, options: Options, layout: Layout, algorithm: Algorithm) -> None:
        super().__init__(options, layout, algorithm.subclusters, algorithm.ignores_units)
        self.algorithm = algorithm
        self.init: Reference | None = None
        self.tally = Tally()
        self.history: list[dict[str, Any]] = []
        self.fills = 0
        self.tracks = True  # a worker that only summarises turns this off
        self.sealed = False  # set once a model has been finished on these rows
        self._clear()

    def _clear(self) -> None:
        self.buffer = Buffer(len(self.layout.features), self.options.full)
        self.tracker = Tracker(self.algorithm, self.budget.ks, self.options.models or 1)
        self.replicates = Replicates.empty()
        self.discards = Discards()
        self.glimpse: Glimpse | None = None
        self.misfits = 0  # the rows at the front of RS that the last fill left there
        self.tally.rows_used = 0

    def copy(self, options: Options | None = None, algorithm: Algorithm | None = None) -> "Engine":
        """The same rows, perhaps under other options, with no models yet."""
        other = Engine(options or self.options, self.layout, algorithm or self.algorithm)
        retained, summaries = self.buffer.retained, self.buffer.summaries
        other.buffer.reserve(len(retained))
        other.buffer.append(retained.mean, retained.weight, self.buffer.blocks)
        other.buffer.compressed = summaries if other.options.full else summaries.without_cross()
        other.tally, other.replicates = copy.deepcopy(self.tally), self.replicates
        other.fills, other.misfits, other.history = self.fills, self.misfits, self.history
        other.sealed = self.sealed
        return other

    def configure(self, options: Options) -> None:
        """Change options mid-scan. Raises, and changes nothing, if the buffer cannot hold them."""
        self.budget, self.options = self.budget_for(options, self.layout), options

    def add(self, batch: Batch, weight: float = 1.0, blocks: np.ndarray | int = NO_BLOCK) -> None:
        values = encoding.prepare(self.layout, batch)
        nulls = encoding.count_nulls(self.layout, values)
        layout = encoding.with_first_values(self.layout, values)
        self._drop_if_incomplete(layout)
        kept = encoding.complete_rows(layout, values)
        if values.weights is not None:
            weighted = encoding.weighted_rows(layout, values.weights)
            kept = weighted if kept is None else kept & weighted
        blocks = np.broadcast_to(blocks, len(values))
        if kept is not None and not kept.all():
            values, blocks = values[kept], blocks[kept]
        self._grow(encoding.grown(layout, values, self.options.max_categories))
        self.tally.add(Tally(len(batch), 0, nulls, batch.unreadable))
        self._store(values, weight, blocks)

    def _drop_if_incomplete(self, layout: Layout) -> None:
        """A column that seemed empty has a value after all, so every earlier row lacked one."""
        woken = layout.seen & ~self.layout.seen
        if layout.nulls != "mean" and self.tally.rows_used and woken.any():
            name = layout.features[int(woken.argmax())].column
            if layout.nulls == "error":
                raise encoding.missing_value(name)
            if self.sealed:
                raise DataError(
                    f"Column {name!r} was empty when the model was fitted and now has values, "
                    "so --nulls skip would drop every earlier row. Fit again."
                )
            self._clear()

    def _grow(self, layout: Layout) -> None:
        budget = self.budget
        if layout.features != self.layout.features:
            budget = self.budget_for(self.options, layout)
        if self.buffer.used(budget.summary_cost) > budget.capacity:
            # Wider rows would not fit, so compress while they are narrow. A fill changes `fill`.
            self.budget, before = budget, self.layout
            self.end_fill()
            layout = replace(layout, fill=np.where(before.seen, self.layout.fill, layout.fill))
        self.adopt(layout)

    def _store(self, values: Values, weight: float, blocks: np.ndarray) -> None:
        while len(values):
            room = self._room()
            if room <= 0:
                self.end_fill()
                continue
            self.buffer.reserve(self.buffer.count + room)
            taken = values[:room]
            for part, rows in encoding.encode(self.layout, taken):
                weights = weight if taken.weights is None else taken.weights[part] * weight
                self.buffer.append(rows, weights, blocks[: len(taken)][part])
            self.tally.rows_used += len(taken)
            values, blocks = values[room:], blocks[room:]

    def _room(self) -> int:
        """The first fill may take the whole buffer, so a table that fits is clustered exactly."""
        budget, buffer = self.budget, self.buffer
        summarised = len(buffer.compressed) or len(buffer.discarded)
        most = budget.fill_room if summarised else budget.capacity
        if self.options.stop_rule != "exhaust":
            most = min(most, budget.retained + max(_WATCHED_FILL_ROWS, 8 * budget.subclusters))
        return min(most - buffer.count, budget.capacity - buffer.used(budget.summary_cost))

    def end_fill(self) -> None:
        """Compress the rows in the buffer, which always frees most of it."""
        self.fills += 1
        rng = np.random.default_rng([self.options.seed, self.fills])
        buffer, geometry = self.buffer, self.measure()
        # Models need see the rows themselves only if something is decided by them.
        needs_models = buffer.has_blocks or self.options.discard != "none"
        if needs_models:
            self._track(self._sampled(), geometry)
        if buffer.has_blocks:
            self.replicates = self.replicates_with_rows(
                self.tracker.fits[-1].clusters.mean, geometry.scale
            )
        self._discard(geometry)
        how = self.compression(geometry)
        buffer.compressed, kept = compress(
            buffer.retained, buffer.compressed, how, rng, self.misfits
        )
        buffer.keep(kept)
        self.misfits = buffer.count
        if self.tracks and not needs_models:
            self._track(buffer.everything(), geometry)
        self._record(geometry)

    def _sampled(self) -> Summaries:
        """The summaries, and enough of the rows to stand for the rest."""
        buffer, rng = self.buffer, np.random.default_rng([self.fills, self.options.seed, 1])
        rows, weights = probe(buffer.retained, 2 * self.budget.subclusters, rng, self.misfits)
        return Summaries.join([Summaries.of_rows(rows, weights, buffer.full), buffer.summaries])

    def preview(self) -> None:
        """A glimpse before the first fill has ended, by models that nothing else depends on."""
        geometry = self.measure()
        tracker = Tracker(self.algorithm, self.budget.ks, self.options.models or 1)
        self._track(self._sampled(), geometry, tracker)
        self.glimpse = self._glimpse(geometry, tracker)

    def replicates_with_rows(self, centres: np.ndarray, scale: np.ndarray) -> Replicates:
        rows = self.buffer.retained.features(self.layout.visible)
        return self.replicates.with_rows(rows, self.buffer.blocks, centres, scale)

    def _track(self, points: Summaries, geometry: Geometry, tracker: Tracker | None = None) -> None:
        problem = Problem(points.features(self.layout.visible), geometry)
        init = self.init.centres_in(geometry) if self.init else None
        (tracker or self.tracker).update(problem, self.options, self.fills, init)

    def _discard(self, geometry: Geometry) -> None:
        buffer = self.buffer
        if self.options.discard == "none":
            self._retire_all()
            return
        models = [fit.clusters for fit in self.tracker.fits]
        rows = buffer.retained.features(self.layout.visible).mean
        owners = choose_discards(rows, models, geometry, self.options)
        stale = self.discards.stale(Summaries.join(models), geometry.scale)
        buffer.compressed = Summaries.join([buffer.compressed, buffer.discarded[stale]])
        buffer.discarded = self.discards.add(buffer.discarded, stale, buffer.retained, owners)
        self.misfits = int(np.count_nonzero(owners[: self.misfits] < 0))
        buffer.keep(np.flatnonzero(owners < 0))

    def _retire_all(self) -> None:
        buffer = self.buffer
        buffer.compressed, buffer.discarded = buffer.summaries, buffer.discarded[:0]
        self.discards = Discards()

    def _record(self, geometry: Geometry) -> None:
        self.glimpse = self._glimpse(geometry, self.tracker)
        self.history = self.glimpse.history

    def _glimpse(self, geometry: Geometry, tracker: Tracker) -> Glimpse:
        subclusters = self.buffer.compressed.without_cross().features(self.layout.visible)
        entry = {"fill": self.fills, "rows": self.tally.rows_used, **tracker.figures()}
        history, half = self.history, _HISTORY_LENGTH // 2
        if len(history) >= _HISTORY_LENGTH:
            history = history[:half:2] + history[half:]
        models = [fit.clusters for fit in tracker.fits]
        return Glimpse(geometry, models, subclusters, self.usage(), [*history, entry])

    def problem(self) -> Problem:
        """Every row so far, for a model to be fitted on. It leaves the buffer's contents alone."""
        buffer, geometry = self.buffer, self.measure()
        points = buffer.retained
        if len(buffer.summaries):
            subclusters = buffer.compressed
            if buffer.count > self.budget.subclusters:
                rng = np.random.default_rng([self.options.seed, self.fills + 1])
                how = self.compression(geometry)
                subclusters, kept = compress(points, subclusters, how, rng, self.misfits)
                points = points[kept]
            points = Summaries.join([points, subclusters, buffer.discarded])
        return Problem(points.features(self.layout.visible), geometry)

    def flush(self) -> None:
        """Shrink to a summary that is cheap to store or send."""
        most = self.misfits if self.fills else self.budget.subclusters
        if self.buffer.count > most or self.buffer.has_blocks:
            self.end_fill()
        self.buffer.reserve(0)

    def follow(self) -> None:
        """Update the models after `absorb`, as a fill would have."""
        self.fills += 1
        geometry = self.measure()
        self._track(self.buffer.everything(), geometry)
        self._record(geometry)

    def absorb(self, other: "Engine") -> None:
        """Take in the rows of another engine, which is spent afterwards."""
        ours, theirs = self.layout, other.layout
        layout = encoding.check_categories(
            ours.extended(theirs.features), self.options.max_categories
        )
        layout = replace(
            layout, fill=np.where(ours.seen, ours.fill, theirs.fill), seen=ours.seen | theirs.seen
        )
        place = other.layout.only(theirs.visible).place
        pieces = other.replicates.pieces.widened(len(place))
        for engine in (self, other):
            engine._drop_if_incomplete(layout)
            engine.adopt(layout)
            engine._retire_all()
        self.tally.add(other.tally)
        if not other.tally.rows_used:
            return
        buffer = self.buffer
        buffer.compressed = Summaries.join([buffer.compressed, other.buffer.everything()])
        geometry = self.measure()
        rng = np.random.default_rng([self.options.seed, self.tally.rows_used])
        how = self.compression(geometry)
        buffer.compressed = merge_down(buffer.compressed, how.most, how.scale, rng)
        pieces = pieces.features(np.array([place.get(f, -1) for f in geometry.layout.features]))
        replicates = Replicates(pieces, other.replicates.blocks)
        self.replicates = self.replicates.joined(replicates, self.budget.ks[-1], geometry.scale)
