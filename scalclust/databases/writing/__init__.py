"""How each database takes labels and a catalog."""

from typing import Any

from scalclust.databases import SUPPORTED, class_in, connect
from scalclust.databases.urls import backend
from scalclust.databases.writing.base import Writer
from scalclust.errors import OptionError
from scalclust.source import Source


def writer_class(dsn: Any) -> type[Writer]:
    if (name := backend(dsn)) not in SUPPORTED:
        raise OptionError(
            f"scalclust writes to PostgreSQL, DuckDB, SQLite and MySQL, and this is {name}. "
            "Write the labels to a file with `--output`, and load that."
        )
    found: type[Writer] = class_in(__name__, name, "Writer")
    return found


def open_writer(source: Source, *, dry_run: bool) -> Writer:
    return writer_class(source.dsn)(connect(source, write=not dry_run), dry_run)
