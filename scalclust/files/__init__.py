"""Parquet, CSV and xlsx files and data frames as tables, and label files.

A Parquet file states its columns and their types. A CSV file or a sheet is only text, so it becomes
a table in steps:

1. `delimited` and `excel` give a `Grid`, which is rows of text cells.
2. `header` and `region` find the table in the grid, and `body` yields its rows of data.
3. `inference` gives each column a kind, from a sample of its cells.
4. `cell_column` turns cells into values, with the help of `numbers`, `dates` and `conventions`.

`grid_table` joins these steps. Rows pass through them a *block* at a time: as many as the format
finds it convenient to read at once.
"""

from scalclust.files.opening import open_file
from scalclust.files.output import check_output, write_batches

__all__ = ["check_output", "open_file", "write_batches"]
