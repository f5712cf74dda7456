"""Results where SQL can use them: labels, catalog tables and scoring views."""

from scalclust.publish.labels import check_target, write_labels
from scalclust.publish.publishing import publish, unpublish
from scalclust.publish.scoring import scoring_sql

__all__ = ["check_target", "publish", "scoring_sql", "unpublish", "write_labels"]
