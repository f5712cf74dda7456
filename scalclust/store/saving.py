"""A run as the document in a model file. `loading` reads it back."""

from dataclasses import asdict, fields
from typing import Any

from scalclust.engine.reference import Reference
from scalclust.engine.summaries import Summaries
from scalclust.features.layout import Layout
from scalclust.models.result import Result
from scalclust.options import Options
from scalclust.store.overview import finite
from scalclust.store.run import Run


def document(run: Run) -> dict[str, Any]:
    engine, buffer = run.engine, run.engine.buffer
    return {
        "status": run.status,
        "options": stored_options(run.options),
        "source": run.source,
        "target": run.target,
        "left_out": run.left_out,
        "warnings": run.warnings,
        "plan": asdict(run.plan),
        "position": asdict(run.position),
        "marks": [asdict(mark) for mark in run.marks],
        "update_source": run.update_source,
        "row_weight": run.row_weight,
        "rows_before": run.rows_before,
        "share_read": run.share_read,
        "layout": _layout(engine.layout),
        "tally": asdict(engine.tally),
        "fills": engine.fills,
        "history": engine.history,
        "retained": {
            "rows": buffer.retained.mean,
            "weights": buffer.retained.weight,
            "blocks": buffer.blocks if buffer.has_blocks else None,
            "misfits": engine.misfits,
        },
        # Discard summaries are stored as the subclusters that they would become on retiring.
        "summaries": _summaries(buffer.summaries),
        "replicates": {**_summaries(engine.replicates.pieces), "blocks": engine.replicates.blocks},
        "init": _reference(engine.init),
        "keep_ids": _reference(run.keep_ids),
        "result": _result(run.result) if run.result else None,
    }


def stored_options(options: Options) -> dict[str, Any]:
    values = {each.name: getattr(options, each.name) for each in fields(options)}
    # A Model or a Dask Client, given in Python, has no name to store.
    return values | {
        name: None for name in ("match", "scheduler") if not isinstance(values[name], str)
    }


def _layout(layout: Layout) -> dict[str, Any]:
    return {
        "inputs": [asdict(each) for each in layout.inputs],
        "features": layout.features,
        "fill": layout.fill,
        "seen": layout.seen.tolist(),
        "nulls": layout.nulls,
        "cosine": layout.cosine,
        "weight": layout.weight,
    }


def _summaries(summaries: Summaries) -> dict[str, Any]:
    return {each.name: getattr(summaries, each.name) for each in fields(summaries)}


def _reference(reference: Reference | None) -> dict[str, Any] | None:
    return None if reference is None else asdict(reference)


def _result(result: Result) -> dict[str, Any]:
    geometry = result.geometry
    return {
        "layout": _layout(geometry.layout),
        "overall": _summaries(geometry.overall),
        "spread": geometry.spread,
        "scale": geometry.scale,
        "clusters": _summaries(result.clusters),
        "ids": result.ids,
        "energy": result.energy,
        "scores": [finite(row) for row in result.scores],
        "dropped": result.dropped,
        "standard_errors": result.standard_errors,
        "match": result.match,
    }
