"""Each row's cluster, written to a table, a column or a file.

This takes one more pass over the source, which `writing` directs. The three destinations are in
`to_table`, `to_column` and `to_file`. Rows reach a database through `labelling_pass`, in this
process or, with `by_workers`, in several.
"""

from scalclust.labels.writing import check_target, write_labels

__all__ = ["check_target", "write_labels"]
