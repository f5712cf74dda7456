"""The algorithms, the choice of k, and scoring of rows."""

from scalclust.engine.algorithm import Algorithm
from scalclust.models.em import ExpectationMaximisation
from scalclust.models.kmeans import KMeans
from scalclust.options import Options


def algorithm_for(options: Options) -> Algorithm:
    if options.algorithm == "em":
        return ExpectationMaximisation(options.full, options.variance_floor)
    return KMeans(spherical=options.metric == "cosine")
