"""The commands that a warning offers. They are quoted for a shell, and hold no password."""

import shlex
from typing import Any

from scalclust.config import flag_words
from scalclust.databases.stored_urls import stored_url
from scalclust.source import Source
from scalclust.store.account import Account
from scalclust.store.model_names import is_in_database
from scalclust.target import Target

UNSAVED = "MODEL"  # stands for a model that has no name yet


def command(source: Source, *words: str) -> str:
    """On the source's database."""
    return shlex.join(["scalclust", *words, "--dsn", stored_url(source.dsn)])


def renumber_command(source: Source, model: str, changes: dict[int, int]) -> str:
    words = ["renumber", model, *(f"{old}={new}" for old, new in changes.items())]
    return command(source, *words) if is_in_database(model) else shlex.join(["scalclust", *words])


def label_command(
    account: Account, model: str, source: Source, target: Target, overwrite: bool
) -> str:
    values: dict[str, Any] = {"view": source.view, "query": source.query, "where": source.where}
    values["key"] = list(source.key) or None
    if all(account.source.get(name) == value for name, value in values.items()):
        values = {}  # it is the model's own
    values |= {"label_table": target.label_table, "label_column": target.label_column}
    values |= {"batch_rows": target.batch_rows, "overwrite": overwrite}
    return command(source, "label", model, *flag_words(values))
