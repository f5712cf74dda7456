"""A model where SQL can use it: the catalog tables, and a SELECT or view that scores rows."""

from scalclust.publish.publishing import check_publishable, publish, unpublish
from scalclust.publish.scoring import scoring_sql

__all__ = ["check_publishable", "publish", "scoring_sql", "unpublish"]
