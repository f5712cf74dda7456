"""The algorithms, each in its own folder, and what is done with any of them.

`final` fits the model on a summary, `result` is what comes of that, and a `Predictor` labels rows.
"""

from scalclust.engine.algorithm import Algorithm
from scalclust.models.em import ExpectationMaximisation
from scalclust.models.kmeans import KMeans
from scalclust.options import Options


def algorithm_for(options: Options) -> Algorithm:
    if options.algorithm == "em":
        return ExpectationMaximisation(options.full, options.variance_floor)
    return KMeans(spherical=options.metric == "cosine")
