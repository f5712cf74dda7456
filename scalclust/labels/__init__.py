"""Each row's cluster, written to a table, a column or a file.

This takes one more pass over the source. The three destinations are in `to_table`, `to_column` and
`to_file`. Before a write to a database, `survey` looks at the labels that are there. `label_write`
then directs it, and the rows go through `labelling_pass`, in this process or in several.
"""

from scalclust.labels.writing import check_target

__all__ = ["check_target"]
