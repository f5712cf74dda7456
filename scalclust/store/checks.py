"""Whether what was read from a model file makes sense.

`records` has checked the types. The kernels also trust the shapes of their arrays, and a checksum
proves nothing about a file that was made to deceive, so every shape and range is checked here.
Each function raises ValueError.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scalclust import limits
from scalclust.engine.buffer import NO_BLOCK
from scalclust.engine.loop import EngineState
from scalclust.engine.reference import Reference
from scalclust.engine.replicates import BLOCKS
from scalclust.engine.summaries import Summaries, pair_count
from scalclust.engine.summariser import RetainedRows
from scalclust.features.layout import Feature, Input, Layout, Role
from scalclust.frame import Frame, is_in_memory
from scalclust.models.counted import QUANTILES, ColumnProfile, Counted, Reading
from scalclust.models.names import are_valid
from scalclust.models.result import Result
from scalclust.models.rules.rule import MOST_CONDITIONS, Rule
from scalclust.options import Options
from scalclust.source import Source
from scalclust.store.run import FurtherPass, Run
from scalclust.target import Target

_MOST_ROWS = 2**48  # so that the sum over any clusters is still a 64-bit integer


def check_engine_state(state: EngineState, options: Options) -> None:
    summary, record = state.summary, state.record
    _check_layout(summary.layout)
    width = len(summary.layout.features)
    _check_retained(summary.retained, width)
    _check_summaries(summary.summaries, width, options.full)
    _require(record.fills >= 0, "count of fills")
    pieces = record.replicates.pieces
    _check_summaries(pieces, pieces.width, full=False)
    _require(pieces.width <= len(summary.layout.visible), "replicates")
    _check_blocks(record.replicates.blocks, len(pieces))
    _check_reference(record.init)


def check_run(run: Run) -> None:
    """All but its engine."""
    # Sources and targets check their own fields.
    for source in (run.source, run.update_source):
        if source:
            Source(**{"dsn": Frame(None), **source} if is_in_memory(source) else source)
    if run.target is not None:
        Target(**run.target)
    _require(run.row_weight > 0, "weight of rows")
    plan, position = run.plan, run.position
    _require(1 <= plan.ranges <= limits.MAX_RANGES, "plan")
    _require(len(plan.cuts) in (0, plan.ranges - 1), "plan")
    _require(0 < plan.fraction <= 1 and 0 <= plan.seed < 1 << 32, "plan")
    _require(0 <= position.ranges_done <= plan.ranges and position.rows >= 0, "position")
    _check_reference(run.keep_ids)
    _check_reference(run.names_from)
    if run.result is not None:
        _check_result(run.result, run.options)
    if run.further_pass:
        _check_further_pass(run.further_pass, run)


def _check_further_pass(further: FurtherPass, run: Run) -> None:
    _require(run.result and not run.life.is_finished, "further pass")
    position, gathered = further.position, further.gathered
    _require(0 <= position.ranges_done <= run.plan.ranges and position.rows >= 0, "position")
    features = run.fitted.geometry.layout.features
    _require((run.engine.layout.indexes_of(features) >= 0).all(), "features")
    if gathered:
        k, clusters = len(run.fitted.ids), gathered.clusters
        for weights in (clusters.weight, gathered.outliers):
            _check_array(weights, k)
            _require((weights >= 0).all(), "weights")
        _check_summaries(replace(clusters, weight=np.ones(k)), len(features), run.options.full)


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"bad {what}")


def _check_result(result: Result, options: Options) -> None:
    geometry, layout = result.geometry, result.geometry.layout
    _check_layout(layout)
    width = len(layout.features)
    _require(len(layout.visible) == width, "features")
    _require(all(span.size for span in layout.spans.values()), "columns")
    _check_summaries(geometry.overall, width, full=False)
    _require(len(geometry.overall) == 1, "overall summary")
    _check_array(geometry.spread, width)
    _check_array(geometry.scale, width)
    _check_summaries(result.clusters, width, options.full)
    _check_ids(result.ids)
    _require(are_valid(result.names, result.ids), "names")
    _require(len(result.ids) == len(result.clusters), "cluster ids")
    _require(all(len(layout.spans.get(name, ())) == 1 for name in geometry.yes_no), "columns")
    _require(not set(geometry.yes_no) & set(layout.categories), "columns")
    if result.outliers:
        _check_array(result.outliers.weights, len(result.ids))
    _require(len(result.rules) in (0, len(result.ids)), "rules")
    for rule in filter(None, result.rules):
        _check_rule(rule, layout)
    errors = result.standard_errors
    _require(errors is None or errors.shape == result.clusters.mean.shape, "standard errors")
    if result.counted:
        _check_counted(result.counted, len(result.ids))


def _check_counted(counted: Counted, k: int) -> None:
    _check_counts(counted.rows, k)
    _require(counted.rows.any(), "counts")
    if counted.weights is not None:
        _check_array(counted.weights, k)
        _require((counted.weights >= 0).all() and counted.weights.any(), "counted weights")
    if counted.rules:
        _check_counts(counted.rules.met, k)
        _check_counts(counted.rules.hits, k)
        _require((counted.rules.hits <= counted.rules.met).all(), "counts of rules")
    _require(counted.typical is None or len(counted.typical) == k, "typical rows")
    for column in counted.profile or []:
        _check_column_profile(column, k)


def _check_column_profile(column: ColumnProfile, k: int) -> None:
    _check_counts(column.nulls, k)
    numbers, frequencies = column.distribution, column.frequencies
    is_category = column.reading is Reading.CATEGORY
    _require(bool(frequencies) == is_category != bool(numbers), "profile")
    if frequencies:
        _check_counts(frequencies.counts, k, len(frequencies.values))
    if numbers:
        edges = numbers.edges
        _check_array(edges, len(edges))
        _require((edges[1:] > edges[:-1]).all(), "edges")
        _require(len(edges) == 3 or column.reading not in (Reading.FLAG, Reading.BOOLEAN), "edges")
        _check_counts(numbers.counts, k, len(edges) - 1)
        shapes = numbers.means.shape, numbers.quantiles.shape, numbers.overall_quantiles.shape
        _require(shapes == ((k,), (k, len(QUANTILES)), (len(QUANTILES),)), "array shape")


def _check_counts(counts: np.ndarray, *shape: int) -> None:
    _check_array(counts, *shape)
    _require(((counts >= 0) & (counts <= _MOST_ROWS) & (counts % 1 == 0)).all(), "counts")


def _check_rule(rule: Rule, layout: Layout) -> None:
    numbers = {each.name for each in layout.numeric_inputs if each.width == 1}
    _require(len(rule.conditions) <= MOST_CONDITIONS, "rule")
    _require(0 <= rule.precision <= 1 and 0 <= rule.recall <= 1, "rule")
    _require(all(each.column in numbers for each in rule.ranges), "rule")
    for choice in rule.choices:
        # Some values are written into SQL as numbers, on the strength of the column's levels.
        known = {None, *layout.levels[choice.column]}
        _require(choice.values and known.issuperset(choice.values), "rule")


def _check_layout(layout: Layout) -> None:
    """It must be one that a scan could have grown from its inputs."""
    inputs = layout.inputs
    _require(inputs, "columns")
    _check_inputs(inputs)
    start = Layout.of(inputs)
    _check_array(layout.imputed, start.number_count)
    _check_array(layout.seen, start.number_count)
    _check_features(layout.features)
    _require(start.extended(layout.features).features == layout.features, "features")
    for feature in layout.features[start.number_count :]:
        is_flag = feature.role is Role.MISSING and feature._replace(role=Role.NUMBER) in start.place
        is_level = feature.role is Role.LEVEL and feature.column in start.categories
        _require(is_flag or is_level, "feature")


def _check_inputs(inputs: Sequence[Input]) -> None:
    by_name = {each.name: each.preparation for each in inputs}
    _require(len(by_name) == len(inputs) and all(each.width > 0 for each in inputs), "columns")
    for each in inputs:
        own = each.preparation
        if own.treatments:
            _require(each.width == 1 and not (each.categorical or each.log), "preparation")
        if own.longitude:
            _require(by_name[own.longitude].latitude == each.name, "place")
        if own.latitude:
            _require(by_name[own.latitude].longitude == each.name, "place")
        _require(sum(map(bool, (own.cycle, own.latitude, own.longitude))) <= 1, "preparation")


def _check_features(features: Sequence[Feature]) -> None:
    for feature in features:
        has_element = isinstance(feature.part, int)
        _require(has_element != (feature.role is Role.LEVEL), "feature")


def _check_reference(reference: Reference | None) -> None:
    if reference is None:
        return
    _check_ids(reference.ids)
    _require(are_valid(reference.names, reference.ids), "names")
    _check_features(reference.features)
    _check_inputs(reference.inputs)
    numbers = Layout.of(reference.inputs).features
    _require(reference.features[: len(numbers)] == numbers, "features")
    _check_array(reference.centres, len(reference.ids), len(reference.features))


def _check_ids(ids: list[int]) -> None:
    _require(0 < len(ids) <= limits.MAX_K, "cluster ids")
    _require(ids == sorted(set(ids)), "cluster ids")
    _require(ids[0] >= 0 and ids[-1] < 1 << 31, "cluster ids")


def _check_retained(retained: RetainedRows, width: int) -> None:
    _check_weights(retained.weights)
    count = len(retained.weights)
    _check_array(retained.rows, count, width)
    if retained.blocks is not None:
        _check_blocks(retained.blocks, count)
    _require(0 <= retained.misfits <= count, "count of misfits")


def _check_summaries(summaries: Summaries, width: int, full: bool) -> None:
    _check_weights(summaries.weight)
    count = len(summaries)
    _check_array(summaries.mean, count, width)
    _check_array(summaries.scatter, count, width)
    _require((summaries.scatter >= 0).all(), "scatter")
    _require(summaries.full == full, "cross-moments")
    if summaries.cross is not None:
        _check_array(summaries.cross, count, pair_count(width))


def _check_array(array: np.ndarray, *shape: int) -> None:
    _require(array.shape == shape, "array shape")
    _require(np.isfinite(array).all(), "array values")


def _check_weights(weights: np.ndarray) -> None:
    _check_array(weights, len(weights))
    _require((weights > 0).all(), "weights")


def _check_blocks(blocks: np.ndarray, count: int) -> None:
    _check_array(blocks, count)
    _require(((blocks >= NO_BLOCK) & (blocks < BLOCKS)).all(), "blocks")
