"""Keeps the summary of every row so far within the buffer. It knows nothing of models."""

from dataclasses import replace

import numpy as np

from scalclust.engine.budget import Budget, plan_budget
from scalclust.engine.buffer import Buffer
from scalclust.engine.compression import Compression
from scalclust.engine.geometry import Geometry, compression_scale, measure
from scalclust.features.layout import Feature, Layout
from scalclust.options import Options


class Summariser:
    def __init__(
        self, options: Options, layout: Layout, subclusters: int, ignores_units: bool
    ) -> None:
        self.options, self.layout = options, layout
        self._subclusters, self._ignores_units = subclusters, ignores_units
        # Spreads over the whole table, for an engine that sees only a part of it.
        self.agreed_spreads: dict[Feature, float] = {}
        self.buffer = Buffer(len(layout.features), options.full)
        self.budget = self.budget_for(options, layout)

    def budget_for(self, options: Options, layout: Layout) -> Budget:
        return plan_budget(options, max(len(layout.features), 1), self._subclusters)

    def adopt(self, layout: Layout) -> None:
        """Move to a layout with at least the present features, and perhaps other fill values."""
        old = self.layout
        if layout.features != old.features:
            self.budget = self.budget_for(self.options, layout)
            self.buffer.rearrange(
                np.array([old.place.get(f, -1) for f in layout.features], np.intp)
            )
        numbers, flags = layout.flags
        moved = old.fill[numbers] != layout.fill[numbers]
        if moved.any():
            numbers, flags = numbers[moved], flags[moved]
            self.buffer.refill(numbers, flags, old.fill[numbers], layout.fill[numbers])
        self.layout = layout

    def measure(self) -> Geometry:
        """Fill in missing numbers with the present mean, and take the present scale."""
        layout, total = self.layout, self.buffer.total()
        numbers, flags = layout.flags
        present = np.ones(layout.numbers)
        present[numbers] = 1 - total.mean[0, flags]
        known = layout.seen & (present > 1e-12)
        shift = (total.mean[0, : layout.numbers] - layout.fill) / np.where(known, present, np.inf)
        self.adopt(replace(layout, fill=layout.fill + shift))
        if numbers.size:
            total = total.refilled(numbers, flags, layout.fill[numbers], self.layout.fill[numbers])
        return measure(self.layout, total, self.options.scale == "standard" and not layout.cosine)

    def compression(self, geometry: Geometry) -> Compression:
        spread = geometry.spread
        if self.agreed_spreads:
            agreed = [self.agreed_spreads.get(feature, 0) for feature in geometry.layout.features]
            spread = np.maximum(spread, agreed)
        standardise = self._ignores_units or self.options.scale == "standard"
        return Compression(
            compression_scale(self.layout, spread, standardise and not self.layout.cosine),
            self.budget.subclusters - len(self.buffer.discarded),
            self.budget.retained,
            2 * self.budget.ks[-1],
            self.options.density_limit,
            self.options.min_subcluster_size,
        )

    def usage(self) -> dict[str, int]:
        """In rows."""
        buffer, cost = self.buffer, self.budget.summary_cost
        return {
            "capacity": self.budget.capacity,
            "retained": buffer.count,
            "compressed": cost * len(buffer.compressed),
            "discarded": cost * len(buffer.discarded),
        }
