"""A further pass of k-means, which is worth more than one step of Lloyd's iteration.

Each row goes to its nearest centre. Those that are nearest to a boundary are held as they are, and
the others join the *core* of their cluster, one summary that stands for them all. Lloyd's iteration
then goes on over the cores and the held rows, which are those that its next steps would move.
It begins with every row at its nearest centre, so the error can only fall.
"""

import numpy as np

from scalclust.engine.algorithm import Algorithm, Fit
from scalclust.engine.summaries import Summaries
from scalclust.features.layout import Layout
from scalclust.kernels.search import nearest
from scalclust.models.gathered import Gathered
from scalclust.models.kmeans.lloyd import Lloyd
from scalclust.models.kmeans.predictor import NearestCentre
from scalclust.models.refiner import Part, Refiner
from scalclust.models.result import Result

_HELD_SHARE = 0.75  # of the room; the rest is for rows as they come
_STEPS, _TOLERANCE = 16, 1e-5


class KMeansRefiner(Refiner):
    _predictor: NearestCentre

    def __init__(self, result: Result, algorithm: Algorithm, layout: Layout, room: int) -> None:
        super().__init__(result, algorithm, layout, room)
        k, width = result.clusters.mean.shape
        # With space for the cores after the rows, so that the two need not be copied to be joined.
        self._rows = np.empty((room + k, width))
        self._weights = np.empty(room + k)
        self._labels = np.empty(room, np.int32)
        self._errors = np.empty(room)
        self._gaps = np.empty(room)  # how much farther the runner-up is
        self._count = 0
        self._searched = 0  # the rows that have a label, an error and a gap

    def _add(self, rows: Summaries) -> None:
        while len(rows):
            if self._count == self._room:
                self._make_room()
            taken = rows[: self._room - self._count]
            places = slice(self._count, self._count + len(taken))
            self._rows[places] = taken.mean
            self._weights[places] = taken.weight
            self._count += len(taken)
            rows = rows[len(taken) :]

    def _held(self, count: int) -> Summaries:
        return Summaries.of_rows(self._rows[:count], self._weights[:count])

    def _search(self) -> None:
        new, predictor = slice(self._searched, self._count), self._predictor
        found = nearest(self._rows[new], predictor.centres, predictor.scale, self._gaps[new])
        self._labels[new] = found.labels
        self._errors[new] = found.distances * self._weights[new]
        self._searched = self._count

    def _with_rows(self, are_given: np.ndarray) -> Gathered:
        """What the cores would be with these of the held rows."""
        labels = np.where(are_given, self._labels[: self._count], -1)
        cost = float(self._errors[: self._count].sum(where=are_given))
        return self._gathered.with_points(self._held(self._count), labels, cost)

    def _make_room(self) -> None:
        """Give the safest rows to their cores, and close up the others."""
        self._search()
        staying = int(_HELD_SHARE * self._room)
        is_safe = np.zeros(self._count, bool)
        is_safe[np.argpartition(self._gaps, staying)[staying:]] = True
        self._gathered = self._with_rows(is_safe)
        holes = np.flatnonzero(is_safe[:staying])
        movers = staying + np.flatnonzero(~is_safe[staying:])
        for array in (self._rows, self._weights, self._labels, self._errors, self._gaps):
            array[holes] = array[movers]
        self._count = self._searched = staying

    def gathered(self) -> Gathered:
        self._search()
        return self._with_rows(np.ones(self._count, bool))

    def part(self) -> Part:
        return Part(self._gathered, self._held(self._count))

    def _improved(self) -> Fit:
        geometry, k = self._result.geometry, len(self._result.clusters)
        cores = self._gathered.clusters.occupied()
        count, end = self._count, self._count + len(cores)
        self._rows[count:end] = cores.mean
        self._weights[count:end] = cores.weight
        points, inner_error = self._held(end), cores.error(geometry.scale)
        radius = self._predictor.radius
        lloyd = Lloyd(points.mean, points.weight, geometry.scale, inner_error, radius)
        labels = lloyd.iterate(self._predictor.centres, _STEPS, _TOLERANCE).labels
        of_cores = cores.combine(labels[count:], k)
        clusters = points[:count].combine_onto(labels[:count], k, of_cores)
        # The error of each cluster about its own centre, which is no nearer than the nearest.
        error = clusters.error(geometry.scale)
        if radius:
            error += float(clusters.weight @ (radius - np.linalg.norm(clusters.mean, axis=1)) ** 2)
        return Fit(clusters, error / clusters.weight.sum())
