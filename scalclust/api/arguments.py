"""Sort keyword arguments into a source, a target and options."""

import os
from dataclasses import fields
from typing import Any

from scalclust.config import refuse_unknown
from scalclust.databases import compile_select
from scalclust.databases.urls import without_secrets
from scalclust.options import Options
from scalclust.settings import take
from scalclust.source import Source
from scalclust.target import Target

SOURCE, TARGET, OPTIONS = (
    [each.name for each in fields(kind)] for kind in (Source, Target, Options)
)
_RELATIONS = ("view", "query", "file")


def given(values: dict[str, Any], *known: list[str] | tuple[str, ...]) -> dict[str, Any]:
    """Those that are not None, once all prove to be known."""
    refuse_unknown(values, [name for names in known for name in names])
    return {name: value for name, value in values.items() if value is not None}


def take_source(values: dict[str, Any], earlier: dict[str, Any] | None = None) -> Source:
    """What is not given comes from `earlier`, the source of the model at hand, or the environment.

    A relation that is named again keeps its key and file options, but not its --where.
    """
    chosen, earlier = take(Source, values), earlier or {}
    named = {name: chosen[name] for name in _RELATIONS if name in chosen}
    if isinstance(named.get("file"), str | os.PathLike):
        named["file"] = os.path.abspath(named["file"])
    is_same = all(isinstance(v, str) and earlier.get(name) == v for name, v in named.items())
    if is_same:
        kept = {name: value for name, value in earlier.items() if name != "where" or not named}
        chosen = {**kept, "dsn": None, **chosen}
    if "file" not in chosen:
        environment = os.environ.get("SCALCLUST_DSN") or None
        # With no source named, the model's own database is meant, whatever the environment says.
        order = (environment, earlier.get("dsn")) if named else (earlier.get("dsn"), environment)
        dsn = chosen.get("dsn") or order[0] or order[1]
        has_the_password = environment and without_secrets(environment) == dsn
        chosen["dsn"] = environment if has_the_password else dsn
    if hasattr(chosen.get("query"), "compile") and chosen.get("dsn") is not None:
        chosen["query"] = compile_select(chosen["query"], chosen["dsn"])
    return Source(**chosen)


def take_target(values: dict[str, Any]) -> Target | None:
    chosen = take(Target, values)
    return Target(**chosen) if any(chosen.values()) else None
