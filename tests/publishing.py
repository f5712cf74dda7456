"""What the tests of publishing share."""

import scalclust
from tests.support import blobs

CATALOG = ("scalclust_models", "scalclust_clusters", "scalclust_centers")


def fit_points(db):
    """A model of three clusters on the new table `points`, whose columns are id, x0 and x1."""
    db.create_points("points", blobs(30, k=3)[0])
    return scalclust.fit(db.url, view="points", k=3, models=1)
