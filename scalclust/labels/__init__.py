"""Each row's cluster, written to a table, a column or a file."""

from scalclust.labels.writing import check_target, write_labels

__all__ = ["check_target", "write_labels"]
