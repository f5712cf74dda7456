"""The models that follow the scan fill by fill, and whether they have settled."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scalclust.engine.algorithm import Algorithm, Effort, Fit, Problem
from scalclust.engine.summaries import Summaries
from scalclust.kernels import machine
from scalclust.kernels.search import nearest
from scalclust.options import Options

_TOLERANCES = {"energy": 1e-3, "model": 1e-2}
_STEPS = 4
# A rise in energy beyond this means that the rows have moved, and iteration alone will not follow.
_UPSET = 0.05


@dataclass
class Tracked:
    k: int
    start: int
    fit: Fit | None = None
    past: list[Summaries] = field(default_factory=list)  # its clusters at the last few fills
    # Against the model of `patience` fills ago, both judged on today's rows.
    energy_change: float | None = None
    model_difference: float | None = None


class Tracker:
    def __init__(self, algorithm: Algorithm, ks: range, starts: int) -> None:
        self.algorithm = algorithm
        self.models = [Tracked(k, start) for k in ks for start in range(starts)]

    @property
    def fits(self) -> list[Fit]:
        return [model.fit for model in self.models if model.fit]

    def figures(self) -> dict[str, list[Any]]:
        """For the history: one value for each model."""
        models = [model for model in self.models if model.fit]
        return {
            "k": [model.k for model in models],
            "energy": [fit.energy for fit in self.fits],
            "energy_change": [model.energy_change for model in models],
            "model_difference": [model.model_difference for model in models],
        }

    def update(
        self, problem: Problem, options: Options, fill: int, init: np.ndarray | None
    ) -> None:
        """The extended update: every model iterates over RS, CS and all the models' DS."""
        steers = options.discard != "none" or options.stop_rule != "exhaust"

        def step(model: Tracked) -> None:
            rng = np.random.default_rng([options.seed, fill, model.k, model.start])
            fit = model.fit
            start = fit.clusters.widened(problem.points.width) if fit else None
            if init is not None and (start is None or len(start) < model.k):
                start = self.algorithm.start_at(problem, init)
            new = self.algorithm.refine(problem, start, _STEPS, 1e-4) if start else None
            is_upset = not (fit and new) or self.algorithm.gain(new.energy, fit.energy) > _UPSET
            is_due = steers and fill.bit_count() == 1
            if init is None and (is_upset or is_due or (new and len(new.clusters) < model.k)):
                effort = Effort.SEARCH if steers else Effort.GLANCE
                found = self.algorithm.search(problem, model.k, rng, effort)
                new = found if new is None or found.energy < new.energy else new
            assert new is not None
            model.fit = new
            self._compare(model, new, problem, options.patience)

        machine.parallel(step, self.models[::-1])

    def _compare(self, model: Tracked, fit: Fit, problem: Problem, patience: int) -> None:
        if model.past:
            old = model.past[-patience:][0].widened(problem.points.width)
            scale = problem.geometry.scale
            before = self.algorithm.energy(problem, old)
            model.energy_change = abs(self.algorithm.gain(before, fit.energy))
            shift = np.sqrt(nearest(fit.clusters.mean, old.mean, scale).distances).mean()
            radius = math.sqrt(fit.clusters.error(scale) / problem.geometry.weight)
            model.model_difference = float(shift / radius) if radius else float(shift > 0)
        model.past = [*model.past[-patience:], fit.clusters]

    def settled(self, options: Options) -> bool:
        rule = options.stop_rule
        if rule == "exhaust":
            return False
        tolerance = _TOLERANCES[rule] if options.tolerance is None else options.tolerance
        changes = [
            model.energy_change if rule == "energy" else model.model_difference
            for model in self.models
            if len(model.past) > options.patience
        ]
        count = sum(change is not None and change < tolerance for change in changes)
        return count >= options.settled_share * len(self.models)
