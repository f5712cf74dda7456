"""Labels for rows, exactly. Scoring SQL must give the same answers."""

from typing import NamedTuple

import numpy as np

from scalclust.features import encoding
from scalclust.kernels.search import nearest
from scalclust.models.mixture import Mixture
from scalclust.models.result import Result
from scalclust.options import Options
from scalclust.table import Batch
from scalclust_ext.search import TIE_TOLERANCE

NO_LABEL = -1
__all__ = ["NO_LABEL", "TIE_TOLERANCE", "Labels", "Predictor"]


class Labels(NamedTuple):
    ids: np.ndarray  # int32; NO_LABEL for a row that --nulls skip leaves out
    scores: np.ndarray  # its distance or probability; NaN for such a row


class Predictor:
    """Of clusters within TIE_TOLERANCE of the best, the lowest id wins.

    k-means: the squared distance is sum(((x - centre) * scale)^2), and the tolerance is relative.
    The score is its root, or half of it (1 - cosine) with --metric cosine.
    EM: the score is the posterior probability, and the tolerance is times 1 + |best log joint|.
    """

    def __init__(self, result: Result, options: Options) -> None:
        self.layout = result.geometry.layout
        self.ids = np.array(result.ids, np.int32)
        self.scale = result.geometry.scale
        means = result.clusters.mean
        self.centres = encoding.unit_rows(means) if self.layout.cosine else means
        self.mixture = None
        if options.algorithm == "em":
            self.mixture = Mixture.of(result.clusters, result.geometry, options.variance_floor)
        self.score_name = "probability" if self.mixture else "distance"

    def label(self, batch: Batch) -> Labels:
        """`batch` holds `self.layout.fields(table)`, and after them any other arrays."""
        values = encoding.prepare(self.layout, batch)
        kept = encoding.complete_rows(self.layout, values)
        ids, scores = np.empty(len(batch), np.int32), np.empty(len(batch))
        for part, rows in encoding.encode(self.layout, values):
            if self.mixture:
                winners, shares = _posterior(self.mixture.log_joint(rows))
                scores[part] = shares.max(axis=1)
            else:
                winners, squared = nearest(rows, self.centres, self.scale)
                scores[part] = squared / 2 if self.layout.cosine else np.sqrt(squared)
            ids[part] = self.ids[winners]
        if kept is not None:
            ids[~kept], scores[~kept] = NO_LABEL, np.nan
        return Labels(ids, scores)

    def probabilities(self, batch: Batch, mixture: Mixture) -> np.ndarray:
        values = encoding.prepare(self.layout, batch)
        kept = encoding.complete_rows(self.layout, values)
        found = np.empty((len(batch), len(self.ids)))
        for part, rows in encoding.encode(self.layout, values):
            found[part] = _posterior(mixture.log_joint(rows))[1]
        if kept is not None:
            found[~kept] = np.nan
        return found


def _posterior(log_joint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    log_joint = np.maximum(log_joint, -1e300)  # a row too far from every component to tell
    best = log_joint.max(axis=1, keepdims=True)
    winners = (log_joint >= best - TIE_TOLERANCE * (1 + np.abs(best))).argmax(axis=1)
    shares = np.exp(log_joint - best)
    return winners, shares / shares.sum(axis=1, keepdims=True)
