"""Everything that differs between databases. Each has a folder, and `registry` lists them.

A folder subclasses the bases that sit beside this file: `Dialect` spells SQL, `Database` is a
connection that reads, `Writer` writes labels, `Publisher` writes views and the catalog, `Lineage`
finds what a source reads, and `Scoring` spells the SELECT that scores rows. Other packages use only
the bases. A driver is loaded only when it is used.
"""

from scalclust.databases.opening import (
    compile_select,
    connect,
    dialect_named,
    open_view,
    open_writer,
    scoring_for,
    writer_class,
)
from scalclust.databases.view import View

__all__ = [
    "View",
    "compile_select",
    "connect",
    "dialect_named",
    "open_view",
    "open_writer",
    "scoring_for",
    "writer_class",
]
