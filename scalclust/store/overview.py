"""A run as the JSON object that commands print. docs/json.md describes its fields."""

from typing import Any

import numpy as np

from scalclust.features.layout import Input
from scalclust.features.wording import treatment_words
from scalclust.models.counted import Counted
from scalclust.models.descriptions import descriptions
from scalclust.models.profiles import profile, spreads
from scalclust.models.separation import ranked_columns
from scalclust.models.structure import Structure
from scalclust.store.account import Account
from scalclust.store.profile_overview import profile_overviews
from scalclust.store.rule_entries import rule_entries


def overview(account: Account) -> dict[str, Any]:
    tally = account.tally
    unused = account.unused_columns
    found = {
        "status": account.life.status.value,
        "algorithm": account.options.algorithm,
        "k": 0,
        "columns": account.columns_read,
        "rows_read": tally.rows_read,
        "rows_used": tally.rows_used,
        "share_read": account.share_read,
        "passes": 1,
        "pass_gains": [],
        "sse": None,
        "clusters": [],
        "exact_sizes": False,
        "overall": None,
        "separation": [],
        "yes_no": [],
        "weighted_by": None,
        "scores": [],
        "left_out": [{"column": name, "reason": reason} for name, reason in unused.items()],
        "nulls": dict(tally.nulls),
        "unreadable": dict(tally.unreadable),
        "warnings": account.warnings,
        "structure": None,
        "other_k": [],
        "preparation": None,
        "hint": account.hint,
    }
    return found | _model(account) if account.result else found


def _model(account: Account) -> dict[str, Any]:
    result = account.fitted
    geometry = result.geometry
    found = {
        "k": len(result.ids),
        "columns": [each.name for each in geometry.layout.inputs],
        "passes": result.passes,
        "pass_gains": list(result.pass_gains),
        "clusters": _clusters(account),
        "exact_sizes": account.exact_sizes is not None,
        "overall": profile(geometry, geometry.overall, 0),
        "separation": [
            {"column": column.name, "explained": share}
            for column, share in ranked_columns(geometry, result.clusters)
        ],
        "yes_no": list(geometry.yes_no),
        "weighted_by": geometry.layout.weight,
        "scores": [dict(of_one_k) for of_one_k in result.scores],
        "other_k": list(result.other_ks),
        "structure": result.structure and _structure(result.structure),
        "preparation": _preparation(account),
        **account.predictor.figures(result.energy),
    }
    if result.counted:
        _add_counted(found, result.counted)
    if result.outliers:
        share = result.outliers.weight / account.predictor.sizes.sum()
        found["outliers"] = {"share": float(share)}
    if result.match:
        found["match"] = result.match
    return found


def _add_counted(found: dict[str, Any], counted: Counted) -> None:
    for cluster, rows in zip(found["clusters"], counted.rows, strict=True):
        cluster["rows"] = int(rows)
    for cluster, keys in zip(found["clusters"], counted.typical or [], strict=False):
        cluster["typical_rows"] = [dict(key) for key in keys]
    if counted.profile is not None:
        owners = [*found["clusters"], found["overall"]]
        for owner, of_owner in zip(owners, profile_overviews(counted), strict=True):
            owner["profile"] = of_owner


def _structure(structure: Structure) -> dict[str, Any]:
    return {
        "verdict": structure.verdict.value,
        "explained": structure.explained,
        "gap": structure.gap,
        "sentence": structure.sentence,
    }


def _preparation(account: Account) -> dict[str, Any]:
    pilot = account.pilot
    columns = map(_prepared_column, account.fitted.geometry.layout.inputs)
    return {
        "mode": account.options.prepare,
        "decided_from": pilot and pilot.basis.value,
        "rows": pilot and pilot.rows,
        "columns": [each for each in columns if each["notes"] or each["clip"]],
    }


def _prepared_column(column: Input) -> dict[str, Any]:
    clip, asinh = column.preparation.clip, column.preparation.asinh
    return {
        "column": column.name,
        "notes": treatment_words(column),
        "clip": clip and [clip.low, clip.high],
        "knee": asinh and asinh.knee,
    }


def _clusters(account: Account) -> list[dict[str, Any]]:
    result = account.fitted
    geometry, clusters = result.geometry, result.clusters
    weights = account.sizes
    sizes = weights.tolist() if geometry.layout.weight else _whole(weights)
    texts, rules = descriptions(geometry, clusters, result.ids), rule_entries(account)
    found = []
    for index, id_ in enumerate(result.ids):
        cluster = {
            "id": id_,
            "name": result.names.get(id_),
            "size": sizes[index],
            "share": float(weights[index] / weights.sum()),
            "description": texts[index],
            "rule": rules[index],
            **profile(geometry, clusters, index),
        }
        if result.standard_errors is not None:
            errors = result.standard_errors[index]
            cluster["standard_error"] = spreads(geometry, clusters.mean[index], errors)
        found.append(cluster | account.predictor.cluster_figures(index))
    return found


def _whole(sizes: np.ndarray) -> list[int]:
    """Rounded so that they still add up: those with the largest fractions go up."""
    whole = np.floor(sizes).astype(int)
    shortfall = round(sizes.sum()) - whole.sum()
    largest_fractions_first = np.argsort(whole - sizes, kind="stable")
    whole[largest_fractions_first[:shortfall]] += 1
    return list(whole.tolist())
