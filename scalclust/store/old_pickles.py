"""Pickles that scalclust 0.1 wrote of a `Model` or a `Clusterer`.

Those hold the run as the objects that it was made of then. Unpickling looks each class up by its
old name, and gives a new instance the old attributes without calling `__init__`. Such instances are
of no use to today's code, so they serve only to carry their attributes: those are written out as a
model file of format 1, which is then loaded like any other.

tests/fixtures/pickles1 has such pickles. If one stops loading because a class has moved, add the
class's old place to `_MOVED`.
"""

import io
from enum import Enum
from importlib import import_module
from typing import Any

import numpy as np

from scalclust.models.result import finite
from scalclust.store import container
from scalclust.store.records import Document

_MOVED = [("scalclust.features.encoding", "Tally")]
# What cached properties left among the attributes.
_CACHED = {"place", "visible", "flags", "spans", "categories", "order", "reference"}


class _Attributes:
    """Stands in for a class that is no longer where the pickles say."""


def provide_moved_classes() -> None:
    """Must be called by the modules of `Model` and `Clusterer`, which a pickle names first."""
    for module, name in _MOVED:
        vars(import_module(module)).setdefault(name, _Attributes)


def model_file_of(old_run: Any) -> bytes:
    run = dict(vars(old_run))
    engine = vars(run.pop("engine"))
    document = _plain(run) | _engine(engine)
    if result := document["result"]:
        result |= result.pop("geometry")
        result["scores"] = [finite(of_one_k) for of_one_k in result["scores"]]
    file = io.BytesIO()
    container.write(file, document)
    return file.getvalue()


def _engine(engine: dict[str, Any]) -> Document:
    options = vars(engine["options"]) | {"scheduler": None}
    if not isinstance(options["match"], str):
        options["match"] = None
    buffer = vars(engine["buffer"])
    count = buffer["count"]
    replicates = _plain(engine["replicates"])
    return {
        **{name: _plain(engine[name]) for name in ("layout", "tally", "fills", "history", "init")},
        "options": options,
        "retained": {
            "rows": buffer["_rows"][:count],
            "weights": buffer["_weights"][:count],
            "blocks": buffer["_blocks"][:count],
            "misfits": engine["misfits"],
        },
        "summaries": _joined(_plain(buffer["compressed"]), _plain(buffer["discarded"])),
        "replicates": replicates["pieces"] | {"blocks": replicates["blocks"]},
    }


def _joined(first: Document, second: Document) -> Document:
    """Two lists of summaries, end to end."""
    return {
        name: None if array is None else np.concatenate([array, second[name]])
        for name, array in first.items()
    }


def _plain(value: Any) -> Any:
    """With each object replaced by a dict of its attributes."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Enum) or not hasattr(value, "__dict__"):
        return value
    return {name: _plain(item) for name, item in vars(value).items() if name not in _CACHED}
