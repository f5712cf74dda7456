"""A finished run's summaries and retained rows, each placed in a cluster."""

from dataclasses import dataclass

import numpy as np

from scalclust.engine.summaries import Summaries
from scalclust.kernels import machine
from scalclust.kernels.search import nearest
from scalclust.store.run import Run
from scalclust.web.privacy import is_weighted, row_counts

_VALUES_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False)
class Placement:
    """`points` holds real rows, so it must never reach a page as it is."""

    points: Summaries  # in the features of the result
    counts: np.ndarray  # the rows in each point
    labels: np.ndarray  # each point's cluster, as an index
    cluster_counts: np.ndarray  # the rows in each cluster


def place(run: Run) -> Placement:
    engine, result = run.engine, run.fitted
    geometry, rows = result.geometry, engine.tally.rows_used
    indexes = np.array([engine.layout.place[f] for f in geometry.layout.features], np.intp)
    parts = (engine.buffer.retained, engine.buffer.summaries)
    points = Summaries.join([part.without_cross().features(indexes) for part in parts])
    counts, labels = row_counts(points, geometry, rows), _labels(run, points.mean)
    cluster_counts = row_counts(result.clusters, geometry, rows)
    if is_weighted(geometry, rows):
        # Retained rows count one each, whatever they weigh, so this is the better estimate.
        cluster_counts = np.bincount(labels, counts, len(result.ids))
    return Placement(points, counts, labels, cluster_counts)


def _labels(run: Run, means: np.ndarray) -> np.ndarray:
    predictor = run.predictor()
    if predictor.mixture is None:
        return nearest(means, predictor.centres, predictor.scale).labels
    parts = machine.chunks(len(means), _VALUES_AT_ONCE // len(predictor.ids))
    return np.concatenate(
        [predictor.mixture.log_joint(means[part]).argmax(axis=1) for part in parts]
    )
