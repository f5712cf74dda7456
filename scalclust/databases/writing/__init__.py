"""How each database takes labels and scores rows. Drivers load only when used."""

from importlib import import_module
from typing import Any

from scalclust.databases import connect
from scalclust.databases.urls import backend
from scalclust.databases.writing.base import Writer
from scalclust.databases.writing.scoring import Scoring
from scalclust.errors import OptionError
from scalclust.source import Source

_PREFIXES = {"postgresql": "PostgreSQL", "duckdb": "DuckDB", "sqlite": "SQLite", "mysql": "MySQL"}


def _class_for(name: str, role: str) -> Any:
    if name not in _PREFIXES:
        raise OptionError(
            f"scalclust writes to PostgreSQL, DuckDB, SQLite and MySQL, and this is {name}. "
            "Write the labels to a file with `--output`, and load that."
        )
    return getattr(import_module(f"{__name__}.{name}"), _PREFIXES[name] + role)


def writer_class(dsn: Any) -> type[Writer]:
    found: type[Writer] = _class_for(backend(dsn), "Writer")
    return found


def open_writer(source: Source, *, dry_run: bool) -> Writer:
    return writer_class(source.dsn)(connect(source, write=not dry_run), dry_run)


def scoring_for(name: str) -> Scoring:
    found: Scoring = _class_for(name, "Scoring")()
    return found
