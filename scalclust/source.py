"""Where rows come from."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from scalclust.errors import OptionError
from scalclust.settings import names, setting


@dataclass(frozen=True)
class Source:
    """A table, view or query in a database, or a file."""

    dsn: Any = field(
        default=None,
        repr=False,
        metadata=setting("URL", "SQLAlchemy URL of the database; or set SCALCLUST_DSN."),
    )
    view: str | None = field(
        default=None, metadata=setting("[SCHEMA.]NAME", "Table or view to read.")
    )
    query: Any = field(
        default=None, metadata=setting("SQL", "A SELECT to read instead; it is run as written.")
    )
    file: str | None = field(
        default=None, metadata=setting("PATH", "Parquet, CSV, TSV or xlsx file to read instead.")
    )
    where: str | None = field(
        default=None, metadata=setting("SQL", "Read only rows that meet this; run as written.")
    )
    key: Sequence[str] = field(
        default=(),
        metadata=setting("COL[,COL]", "Columns that identify a row. [default: the primary key]"),
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "key", names(self.key))
        if self.file is not None:
            object.__setattr__(self, "file", os.fspath(self.file))
        if sum(part is not None for part in (self.view, self.query, self.file)) != 1:
            raise OptionError("Name the rows with exactly one of --view, --query and --file.")
        if self.file is None and self.dsn is None:
            raise OptionError("No database is named. Pass --dsn URL or set SCALCLUST_DSN.")
