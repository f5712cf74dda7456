"""What is done with a model before and after the further passes of --passes."""

from dataclasses import replace

from scalclust.engine.algorithm import Problem
from scalclust.engine.loop import Engine
from scalclust.engine.reference import Reference
from scalclust.kernels.machine import chunks
from scalclust.models.em.refiner import MixtureRefiner
from scalclust.models.final import ids_for
from scalclust.models.kmeans.refiner import KMeansRefiner
from scalclust.models.refiner import Refiner
from scalclust.models.result import Result
from scalclust.models.structure import structure_of
from scalclust.models.trimming import Trimmer
from scalclust.table import BATCH_VALUES, Batch

REFINERS: dict[str, type[Refiner]] = {"kmeans": KMeansRefiner, "em": MixtureRefiner}
# A pass that gains less, as a share of the error or in nats a row, is the last.
_LEAST_GAIN = 1e-4
# Iterating on more of the rows than this would cost several passes, and gain little.
_ROOM_SHARE = 0.15
_LEAST_ROOM = 1 << 14


def room_for_rows(engine: Engine) -> int:
    """How many a refiner may hold, beside the summary."""
    wanted = max(round(_ROOM_SHARE * engine.tally.rows_used), _LEAST_ROOM)
    return min(wanted, engine.budget.fill_room)


def wants_a_pass(result: Result, passes: int) -> bool:
    has_settled = bool(result.pass_gains) and result.pass_gains[-1] < _LEAST_GAIN
    return result.passes < passes and not has_settled


def refined_in_memory(result: Result, engine: Engine, rows: Batch) -> Result:
    """After all further passes over the engine's rows, which are at hand."""
    kind, size = REFINERS[engine.options.algorithm], BATCH_VALUES // rows.numbers.shape[1]
    while wants_a_pass(result, engine.options.passes):
        refiner = kind(result, engine.algorithm, engine.layout, room_for_rows(engine))
        for part in chunks(len(rows), max(size, 1)):
            refiner.take(rows.cut(part.start, part.stop))
        result = refiner.result()
    return concluded(result, engine, keep_ids=None)


def concluded(result: Result, engine: Engine, keep_ids: Reference | None) -> Result:
    """With the ids and the verdict of its clusters as they now are."""
    ids, match = ids_for(engine, result.clusters, result.geometry, keep_ids)
    renumbered = result.renumbered(dict(zip(result.ids, ids.tolist(), strict=True)))
    rows, has_shapes = engine.tally.rows_used, engine.algorithm.ignores_units
    structure = structure_of(_problem_of(result, engine), result.clusters, rows, has_shapes)
    return replace(
        renumbered, match=match, ids_from=result.ids_from, has_chosen_ids=False, structure=structure
    )


def _problem_of(result: Result, engine: Engine) -> Problem:
    """The summary, in the model's features and without its outliers."""
    whole, options = engine.problem(), engine.options
    features = whole.geometry.layout.indexes_of(result.geometry.layout.features)
    problem = Problem(whole.points.select(features), result.geometry)
    if options.outliers:
        trimmer = Trimmer(
            engine.algorithm, problem, options.outliers, options.standardises, options.seed
        )
        return replace(problem, points=trimmer.by(problem, result.clusters).problem.points)
    return problem
