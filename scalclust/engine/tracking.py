"""The models that follow the scan fill by fill, and whether they have settled.

These are not the final model, which is fitted on the summary at the end. They are kept up with a
few cheap steps a fill, to show progress, to choose discards and to stop a scan early. A model has
settled when it is hardly better than, or hardly differs from, that of `--patience` fills ago.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scalclust.engine.algorithm import Algorithm, Effort, Fit, Problem
from scalclust.engine.summaries import Summaries
from scalclust.kernels import machine
from scalclust.kernels.search import nearest
from scalclust.options import Options

_DEFAULT_TOLERANCES = {"energy": 1e-3, "model": 1e-2}
# Of the iteration at each fill.
_STEPS = 4
_STEP_TOLERANCE = 1e-4
# A rise in energy beyond this means that the rows have moved, and iteration alone will not follow.
_UPSET = 0.05


@dataclass
class Tracked:
    """One model that follows the scan."""

    k: int
    start: int  # which of the models with this k it is
    fit: Fit | None = None
    past: list[Summaries] = field(default_factory=list)  # its clusters at the last few fills
    # Against the model of `patience` fills ago, both judged on today's rows.
    energy_change: float | None = None
    model_difference: float | None = None  # how far the centres moved, in cluster radii


class Tracker:
    def __init__(self, algorithm: Algorithm, ks: range, starts: int) -> None:
        self.algorithm = algorithm
        self.models = [Tracked(k, start) for k in ks for start in range(starts)]

    @property
    def clusters(self) -> list[Summaries]:
        """Those of each model, once the models have been fitted."""
        return [model.fit.clusters for model in self.models if model.fit]

    def figures(self) -> dict[str, list[Any]]:
        """For the history: one value for each model."""
        models = [model for model in self.models if model.fit]
        return {
            "k": [model.k for model in models],
            "energy": [model.fit.energy for model in models if model.fit],
            "energy_change": [model.energy_change for model in models],
            "model_difference": [model.model_difference for model in models],
        }

    def update(
        self, problem: Problem, options: Options, fill: int, init: np.ndarray | None
    ) -> None:
        """Every model iterates over RS, CS and the DS of all models. `init` is --init's centres."""

        def step(model: Tracked) -> None:
            if init is None:
                fit = self._follow(model, problem, options, fill)
            else:
                fit = self._follow_from(init, model, problem)
            model.fit = fit
            self._compare(model, fit, problem, options.patience)

        # The largest k first, so that threads end together.
        machine.parallel(step, self.models[::-1])

    def _refine(self, problem: Problem, clusters: Summaries) -> Fit:
        start = clusters.widened(problem.points.width)
        return self.algorithm.refine(problem, start, _STEPS, _STEP_TOLERANCE)

    def _follow_from(self, init: np.ndarray, model: Tracked, problem: Problem) -> Fit:
        """The user gave the start, so there is no search. A lost cluster means starting again."""
        if model.fit and len(model.fit.clusters) >= model.k:
            return self._refine(problem, model.fit.clusters)
        return self._refine(problem, self.algorithm.start_at(problem, init))

    def _follow(self, model: Tracked, problem: Problem, options: Options, fill: int) -> Fit:
        """Iterate from the last fit, and search afresh when that is not enough."""
        steers_scan = options.discard != "none" or options.stop_rule != "exhaust"
        refined = None
        if model.fit:
            refined = self._refine(problem, model.fit.clusters)
            is_upset = self.algorithm.gain(refined.energy, model.fit.energy) > _UPSET
            is_short = len(refined.clusters) < model.k
            # A model that decisions rest on is also checked at fills 1, 2, 4, 8 and so on.
            is_due = steers_scan and fill.bit_count() == 1
            if not (is_upset or is_short or is_due):
                return refined
        rng = np.random.default_rng([options.seed, fill, model.k, model.start])
        effort = Effort.SEARCH if steers_scan else Effort.GLANCE
        found = self.algorithm.search(problem, model.k, rng, effort)
        if refined is None or found.energy < refined.energy:
            return found
        return refined

    def _compare(self, model: Tracked, fit: Fit, problem: Problem, patience: int) -> None:
        recent = model.past[-patience:]
        model.past = [*recent, fit.clusters]
        if not recent:
            return
        old = recent[0].widened(problem.points.width)
        old_energy = self.algorithm.energy(problem, old)
        model.energy_change = abs(self.algorithm.gain(old_energy, fit.energy))
        scale = problem.geometry.scale
        squared_shifts = nearest(fit.clusters.mean, old.mean, scale).distances
        shift = np.sqrt(squared_shifts).mean()
        radius = math.sqrt(fit.clusters.error(scale) / problem.geometry.weight)
        model.model_difference = float(shift / radius) if radius else float(shift > 0)

    def settled(self, options: Options) -> bool:
        """Whether --stop and --stop-when let the scan end."""
        rule = options.stop_rule
        if rule == "exhaust":
            return False
        tolerance = _DEFAULT_TOLERANCES[rule] if options.tolerance is None else options.tolerance
        settled = 0
        for model in self.models:
            change = model.energy_change if rule == "energy" else model.model_difference
            is_old_enough = len(model.past) > options.patience
            if is_old_enough and change is not None and change < tolerance:
                settled += 1
        return settled >= options.settled_share * len(self.models)
