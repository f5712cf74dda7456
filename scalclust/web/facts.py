"""What a run read and how, in words for someone who was not there."""

import os
import re
from typing import Any

from scalclust.config import changed
from scalclust.databases.urls import plain_path, without_secrets
from scalclust.features.layout import Input
from scalclust.settings import flag
from scalclust.store.run import Run
from scalclust.store.saving import stored_options
from scalclust.table import Kind

METHODS = {"kmeans": "k-means", "em": "EM"}
_PATHS = ("file", "model", "init", "match", "output")
# Listed even at their defaults, because they shape the answer.
_ALWAYS = ("k", "algorithm", "scale", "nulls", "metric", "scan", "seed")
_OPENING_QUOTE = re.compile(r"""(?<!\w)['"]""")
_NULL_HANDLING = {
    "mean": "A missing number was replaced by its column's mean.",
    "skip": "Rows with a missing value were skipped.",
    "error": "A missing value would have stopped the run.",
}


def source_name(run: Run) -> str:
    return str(run.source.get("view") or os.path.basename(run.source.get("file", "")) or "a query")


def shareable_warnings(run: Run) -> list[str]:
    """Those that quote only column names. One about reading a file may quote a cell."""
    names = [each.name for each in run.engine.layout.inputs] + list(run.left_out)
    known = re.compile("|".join(re.escape(repr(name)) for name in names))
    kept = [each for each in run.warnings if not _OPENING_QUOTE.search(known.sub("", each))]
    if withheld := len(run.warnings) - len(kept):
        kept.append(f"Warnings left out because they quote the source: {withheld}.")
    return kept


def column_facts(run: Run) -> dict[str, Any]:
    result, tally = run.fitted, run.engine.tally
    left_out: dict[str, list[str]] = {}
    for name, reason in (run.left_out | result.dropped).items():
        left_out.setdefault(reason, []).append(name)
    return {
        "used": [
            {"name": each.name, "use": _use(each), "nulls": tally.nulls.get(each.name, 0)}
            for each in result.geometry.layout.inputs
        ],
        "left_out": left_out,
        "null_handling": _NULL_HANDLING[run.options.nulls],
    }


def _use(column: Input) -> str:
    if column.categorical:
        return "category"
    kind = f"vector of {column.width}" if column.kind is Kind.VECTOR else str(column.kind)
    return kind + ", log scale" * column.log


def settings_used(run: Run) -> dict[str, str]:
    """By flag. Paths are cut to the file's name, since a report leaves the machine."""
    options = stored_options(run.options)
    values = run.source | {name: options[name] for name in _ALWAYS} | options | (run.target or {})
    listed = changed(values).keys() | _ALWAYS
    return {flag(name): _shown(name, value) for name, value in values.items() if name in listed}


def _shown(name: str, value: Any) -> str:
    if name == "dsn":
        path = plain_path(value)
        return os.path.basename(path) if path else without_secrets(value)
    if isinstance(value, list | tuple):
        return ", ".join(value)
    if name in _PATHS:
        return os.path.basename(value)
    return "yes" if value is True else str(value)
