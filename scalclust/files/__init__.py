"""Parquet, CSV and xlsx files as tables, and label files."""

from scalclust.files.opening import open_file
from scalclust.files.output import check_output, write_batches

__all__ = ["check_output", "open_file", "write_batches"]
