"""A SELECT that labels rows as `Predictor` does. The lowest cost wins."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from scalclust.databases import dialect_named, scoring_for
from scalclust.databases.dialect import Dialect
from scalclust.databases.label_shape import CLUSTER_ID
from scalclust.databases.relation import QUERY_ALIAS, readings
from scalclust.databases.scoring import Query, Scoring
from scalclust.databases.urls import backend
from scalclust.databases.view import query_text
from scalclust.errors import OptionError
from scalclust.expressions import BEST, Parameters, Stage, balanced
from scalclust.kernels.search import nearest
from scalclust.models.mixture import Mixture
from scalclust.models.predictor import TIE_TOLERANCE, Predictor
from scalclust.publish.features_sql import COMPLETE, FAR, FeatureSql, code_name, flushed
from scalclust.store.run import Run
from scalclust.table import Column

log = logging.getLogger("scalclust")
Cost = Callable[[Parameters], str]
# A component this far behind the best adds nothing to a sum of doubles, and exp could underflow.
_NEGLIGIBLE_NATS = 50
_NEGLIGIBLE_WHITENER = 1e-30  # beside the largest of its feature


def scoring_sql(run: Run, view: str | None, dialect_name: str | None) -> str:
    """With no connection. What is None is as it was for the model's own source."""
    if dialect_name is None and "dsn" not in run.source:
        raise OptionError("The model was fitted on a file. Name the database with --dialect.")
    if view is None and "file" in run.source:
        raise OptionError("The model was fitted on a file. Name the rows to score with --view.")
    dialect = dialect_named(dialect_name or backend(run.source["dsn"]))
    predictor, alias = run.predictor(), "scalclust_source"
    # Type names mean something only in the database that they came from.
    is_home = "dsn" in run.source and backend(run.source["dsn"]) == dialect.name
    inputs = predictor.layout.inputs
    columns = {n.name: Column(n.name, n.kind, n.type_name if is_home else "") for n in inputs}
    source = _stored_rows(dialect, run.source if view is None else {"view": view})
    # Without the list of its columns the source's cannot be renamed, so ours give way.
    known = [*columns, *run.left_out, *run.fitted.dropped, (run.target or {}).get("label_column")]
    taken = {name.casefold() for name in known if name}
    names = [f"scalclust_{n}" if n in taken else n for n in (CLUSTER_ID, predictor.score_name)]
    for name in sorted(taken & {CLUSTER_ID, predictor.score_name}):
        log.warning("The source has a column %s, so the new one is scalclust_%s.", name, name)
    scoring = scoring_for(dialect.name)
    stages, outputs = scoring_steps(scoring, predictor, columns, alias)
    named = dict(zip(names, outputs, strict=True))
    query = Query(f"{source} AS {alias}", alias, f"{alias}.*", list(columns), stages, named)
    return scoring.select(query)


def _stored_rows(dialect: Dialect, source: Mapping[str, Any]) -> str:
    if "view" in source:
        ways = readings(source["view"])
        rows = dialect.qualified(*ways[min(1, len(ways) - 1)])
    else:
        rows = f"({query_text(source['query'])}\n) {QUERY_ALIAS}"
    return restricted(rows, source.get("where"), is_named="view" in source)


def restricted(rows: str, where: str | None, *, is_named: bool) -> str:
    """A FROM item that still needs an alias."""
    if is_named and not where:
        return rows
    return f"(SELECT * FROM {rows}" + (f" WHERE {where}\n)" if where else ")")


def scoring_steps(
    scoring: Scoring, predictor: Predictor, columns: Mapping[str, Column], alias: str
) -> tuple[list[Stage], list[str]]:
    """The stages, and after them the SQL of the cluster id and of its score."""
    features, k = FeatureSql(scoring, predictor.layout, columns, alias), len(predictor.ids)
    tolerance = scoring.real(TIE_TOLERANCE)
    if predictor.mixture:
        stages, cost = _mixture(features, predictor, predictor.mixture)
        limit = f"{BEST} + {tolerance} * (1 + abs({BEST}))"
        score = f"1 / {scoring.total(k, _relative_density)}"
    else:
        stages, cost = _kmeans(features, predictor)
        limit = f"{BEST} * (1 + {tolerance})"
        score = f"{BEST} / 2" if predictor.layout.cosine else f"sqrt({BEST})"
    stages += [scoring.costs(k, cost), {BEST: scoring.lowest_cost(k)}]
    outputs = [scoring.first_within(predictor.ids.tolist(), limit), score]
    if features.may_skip:
        outputs = [f"CASE WHEN {COMPLETE} = 1 THEN {sql} END" for sql in outputs]
    return stages, outputs


def _relative_density(cost: str) -> str:
    return f"CASE WHEN {cost} - {BEST} < {_NEGLIGIBLE_NATS} THEN exp({BEST} - {cost}) ELSE 0 END"


def _kmeans(features: FeatureSql, predictor: Predictor) -> tuple[list[Stage], Cost]:
    """The cost is the squared distance."""
    layout, real = predictor.layout, features.real
    scales, centres = predictor.scale[: layout.numbers], flushed(predictor.centres, predictor.scale)
    stages, names = features.stages(scales)
    quick, used = None, list(names)
    if used and _bears_scaling_first(centres * predictor.scale):
        row = [f"{names[i]} * {real(scales[i])}" for i in used]
        quick = features.scoring.squared_distance(row, centres[:, used] * scales[used])
    tables = []
    for name in layout.categories:
        span = layout.spans[name]
        # One row for each level, and one of zeros for a value that is new.
        rows = np.eye(len(span) + 1, len(span))
        tables.append(
            np.array(
                [(((row - centres[:, span]) * predictor.scale[span]) ** 2).sum(1) for row in rows]
            )
        )

    def cost(cluster: Parameters) -> str:
        terms = (
            [quick[1]]
            if quick
            else [
                f"power(({name} - {cluster.value(centres[:, i])}) * {real(scales[i])}, 2)"
                for i, name in names.items()
            ]
        )
        terms += [cluster.by_code(code_name(i), table) for i, table in enumerate(tables)]
        return balanced(terms or [real(0)])

    return [*stages, quick[0]] if quick else stages, cost


def _bears_scaling_first(centres: np.ndarray) -> bool:
    """Whether x * scale - centre * scale keeps enough digits to settle ties between centres."""
    gaps = np.zeros(len(centres))
    nearest(centres, centres, np.ones(centres.shape[1]), gaps)
    rounding = np.linalg.norm(centres, axis=1).max() * np.finfo(float).eps
    return bool(rounding < np.sqrt(max(gaps.min(), 0)) * TIE_TOLERANCE / 20)


def _mixture(
    features: FeatureSql, predictor: Predictor, mixture: Mixture
) -> tuple[list[Stage], Cost]:
    """The cost is minus the logarithm of weight times density."""
    layout, numbers, whiteners = predictor.layout, mixture.numbers, mixture.whiteners
    is_full = whiteners.ndim == 3
    sizes = np.abs(whiteners).max(axis=1, initial=0) if is_full else whiteners
    scales, least = np.zeros((2, layout.numbers))
    scales[numbers], least[numbers] = sizes.max(axis=0), sizes.min(axis=0)
    whiteners = np.where(np.abs(whiteners) < _NEGLIGIBLE_WHITENER * scales[numbers], 0, whiteners)
    means = flushed(mixture.means, scales[numbers])
    stages, names = features.stages(scales, least)
    tables = [
        np.vstack([-mixture.log_shares.T[layout.spans[name] - layout.numbers], [0] * len(means)])
        for name in layout.categories
    ]

    def cost(cluster: Parameters) -> str:
        gaps = [f"({names[n]} - {cluster.value(means[:, i])})" for i, n in enumerate(numbers)]

        def whitened(i: int) -> str:
            pairs = zip(gaps[: i + 1], whiteners[:, i].T, strict=False) if is_full else None
            parts = pairs or [(gaps[i], whiteners[:, i])]
            return balanced([f"{gap} * {cluster.value(factor)}" for gap, factor in parts])

        terms = [cluster.value(-mixture.constants)]
        terms += [f"power({whitened(i)}, 2) / 2" for i in range(len(gaps))]
        terms += [cluster.by_code(code_name(i), table) for i, table in enumerate(tables)]
        return f"CASE WHEN {FAR} = 1 THEN {features.real(0)} ELSE {balanced(terms)} END"

    return stages, cost
