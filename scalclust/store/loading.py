"""A run from the document in a model file.

The kernels trust the shapes of their arrays, so every shape, type and value is checked here.
"""

import math
from dataclasses import fields, is_dataclass
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin

import numpy as np

from scalclust import limits
from scalclust.engine.buffer import NO_BLOCK
from scalclust.engine.geometry import Geometry
from scalclust.engine.loop import Engine
from scalclust.engine.reference import Reference
from scalclust.engine.replicates import BLOCKS, Replicates
from scalclust.engine.summaries import Summaries, pair_count
from scalclust.errors import ScalclustError
from scalclust.features.encoding import Tally
from scalclust.features.layout import Feature, Input, Layout, Role
from scalclust.models import algorithm_for
from scalclust.models.result import Result
from scalclust.options import Options
from scalclust.scan.plan import Plan
from scalclust.scan.position import Position
from scalclust.source import Source
from scalclust.store.container import damaged
from scalclust.store.run import Mark, Run
from scalclust.table import Kind
from scalclust.target import Target

Record = TypeVar("Record")
Document = dict[str, Any]
_JSON = str | int | float | list[Any] | dict[str, Any] | None
_STATUSES = ("running", "complete", "converged", "suspended")
_RUN_FIELDS = (
    "status",
    "source",
    "target",
    "left_out",
    "warnings",
    "update_source",
    "row_weight",
    "rows_before",
    "share_read",
)


def restore(document: Document, name: str) -> Run:
    try:
        return _run(document)
    except (
        ScalclustError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        OverflowError,
    ) as error:
        raise damaged(name, f"{type(error).__name__}: {error}"[:200]) from error


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"bad {what}")


def _run(document: Document) -> Run:
    # A Dask client runs what its scheduler sends, so a file does not get to name one.
    options = Options(**document["options"] | {"scheduler": None})
    run = _record(
        Run,
        {name: document[name] for name in _RUN_FIELDS},
        engine=_engine(document, options),
        plan=_record(Plan, document["plan"]),
        position=_record(Position, document["position"]),
        marks=[_record(Mark, mark) for mark in document["marks"]],
        keep_ids=_reference(document["keep_ids"]),
        result=_result(document["result"], options) if document["result"] is not None else None,
    )
    for source in (run.source, run.update_source or run.source):
        Source(**source)
    if run.target is not None:
        Target(**run.target)
    plan = run.plan
    _require(run.status in _STATUSES and run.row_weight > 0, "status")
    _require(
        1 <= plan.ranges <= limits.MAX_RANGES and len(plan.cuts) in (0, plan.ranges - 1), "plan"
    )
    _require(0 < plan.fraction <= 1 and 0 <= plan.seed < 1 << 32, "plan")
    _require(0 <= run.position.ranges_done <= plan.ranges and run.position.rows >= 0, "position")
    run.engine.sealed = bool(run.marks)
    return run


def _engine(document: Document, options: Options) -> Engine:
    layout = _layout(document["layout"])
    width = len(layout.features)
    engine = Engine(options, layout, algorithm_for(options))
    engine.tally = _record(Tally, document["tally"])
    engine.fills, engine.history = document["fills"], document["history"]
    _require(_is(engine.fills, int) and engine.fills >= 0, "count of fills")
    _require(_is(engine.history, list[dict[str, Any]]), "history")
    engine.init = _reference(document["init"])

    retained = document["retained"]
    weights = _weights(retained["weights"])
    blocks = NO_BLOCK if retained["blocks"] is None else _blocks(retained["blocks"], len(weights))
    engine.buffer.reserve(len(weights))
    engine.buffer.append(_array(retained["rows"], len(weights), width), weights, blocks)
    engine.misfits = retained["misfits"]
    _require(_is(engine.misfits, int) and 0 <= engine.misfits <= len(weights), "count of misfits")
    engine.buffer.compressed = _summaries(document["summaries"], width, options.full)

    replicates = document["replicates"]
    pieces = _summaries(replicates, replicates["mean"].shape[1], False)
    _require(pieces.width <= len(layout.visible), "replicates")
    engine.replicates = Replicates(pieces, _blocks(replicates["blocks"], len(pieces)))
    return engine


def _result(document: Document, options: Options) -> Result:
    layout = _layout(document["layout"])
    width = len(layout.features)
    overall = _summaries(document["overall"], width, False)
    geometry = Geometry(
        layout, overall, _array(document["spread"], width), _array(document["scale"], width)
    )
    clusters = _summaries(document["clusters"], width, options.full)
    result = _record(
        Result,
        {name: document[name] for name in ("ids", "energy", "scores", "dropped", "match")},
        geometry=geometry,
        clusters=clusters,
        standard_errors=document["standard_errors"],
    )
    _require(len(overall) == 1 and len(layout.visible) == width, "overall summary")
    _require(all(span.size for span in layout.spans.values()), "columns")
    _require(_are_ids(result.ids) and len(result.ids) == len(clusters), "cluster ids")
    errors = result.standard_errors
    _require(errors is None or errors.shape == clusters.mean.shape, "standard errors")
    return result


def _layout(document: Document) -> Layout:
    inputs = [_record(Input, {**each, "kind": Kind(each["kind"])}) for each in document["inputs"]]
    _require(inputs and all(each.width > 0 for each in inputs), "columns")
    _require(len({each.name for each in inputs}) == len(inputs), "columns")
    start = Layout.of(inputs)
    features = _features(document["features"])
    layout = _record(
        Layout,
        {name: document[name] for name in ("nulls", "cosine", "weight")},
        inputs=start.inputs,
        features=features,
        fill=_array(document["fill"], start.numbers),
        seen=np.array(document["seen"], bool).reshape(start.numbers),
    )
    _require(start.extended(features).features == features, "features")
    for feature in features[start.numbers :]:
        is_flag = feature.role is Role.MISSING and feature._replace(role=Role.NUMBER) in start.place
        is_level = feature.role is Role.LEVEL and feature.column in start.categories
        _require(is_flag or is_level, "feature")
    return layout


def _features(listed: list[Any]) -> tuple[Feature, ...]:
    features = tuple(Feature(column, Role(role), part) for column, role, part in listed)
    for column, role, part in features:
        _require(
            _is(column, str) and _is(part, str | None if role is Role.LEVEL else int), "feature"
        )
    return features


def _reference(document: Document | None) -> Reference | None:
    if document is None:
        return None
    ids, features = document["ids"], _features(document["features"])
    _require(_are_ids(ids), "cluster ids")
    return Reference(ids, features, _array(document["centres"], len(ids), len(features)))


def _are_ids(ids: Any) -> bool:
    is_list = _is(ids, list[int]) and 0 < len(ids) <= limits.MAX_K
    return is_list and ids == sorted(set(ids)) and ids[0] >= 0 and ids[-1] < 1 << 31


def _summaries(document: Document, width: int, full: bool) -> Summaries:
    weight = _weights(document["weight"])
    mean, scatter = (_array(document[name], len(weight), width) for name in ("mean", "scatter"))
    _require((scatter >= 0).all(), "scatter")
    cross = _array(document["cross"], len(weight), pair_count(width)) if full else None
    return Summaries(weight, mean, scatter, cross)


def _array(value: Any, *shape: int) -> np.ndarray:
    _require(isinstance(value, np.ndarray) and value.shape == shape, "array shape")
    _require(np.isfinite(value).all(), "array values")
    return np.asarray(value)


def _weights(value: Any) -> np.ndarray:
    _require((_array(value, len(value)) > 0).all(), "weights")
    return np.asarray(value)


def _blocks(value: Any, count: int) -> np.ndarray:
    _require(np.isin(_array(value, count), range(NO_BLOCK, BLOCKS)).all(), "blocks")
    return np.asarray(value, np.int8)


def _record(kind: type[Record], plain: Document, **built: Any) -> Record:
    """A dataclass, whose `plain` fields must hold what their annotations say."""
    assert is_dataclass(kind)
    types = {each.name: each.type for each in fields(kind)}
    for name, value in plain.items():
        _require(_is(value, types[name]), name)
    return kind(**plain, **built)


def _is(value: Any, annotation: Any) -> bool:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is UnionType:
        return any(_is(value, each) for each in arguments)
    if origin in (list, dict):
        items = value.values() if isinstance(value, dict) else value
        return isinstance(value, origin) and all(_is(item, arguments[-1]) for item in items)
    if annotation is float:
        return isinstance(value, int | float) and math.isfinite(value)
    if annotation is Any:
        return _is(value, _JSON)
    return isinstance(value, annotation)
