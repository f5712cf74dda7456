"""What each cluster's card shows: its rule, and the distributions that set it apart."""

from dataclasses import replace
from typing import Any

import numpy as np

from scalclust.features.layout import Layout
from scalclust.models.result import Result
from scalclust.store.account import Account
from scalclust.table import Kind
from scalclust.web.estimated_profiles import estimated_profiles, telling_features
from scalclust.web.placement import Placement
from scalclust.web.rules import bounded_features, card_rules
from scalclust.web.shareable_profiles import shareable_profiles
from scalclust.web.stand_ins import stand_ins
from scalclust.web.traits import trait

Json = dict[str, Any]
# So that six cards fit on one screen.
_FITTED_TRAITS, _PROFILED_TRAITS = 3, 2
# Up to this many cards make one line, and have room for more.
_ONE_LINE, _FITTED_TRAITS_IN_ONE_LINE = 4, 6
_MOST_PROFILED = 50


def cards(account: Account, placement: Placement, counts: np.ndarray, shown: list[int]) -> Json:
    """Of the clusters whose ids are in `shown`, in that order. `counts` are all clusters' rows."""
    if not shown:
        return {"clusters": [], "profiled": [], "source": None}
    result = account.fitted
    geometry, layout = result.geometry, result.geometry.layout
    is_shown = np.isin(result.ids, shown)
    exact = shareable_profiles(result)
    counted_columns = exact["overall"]["columns"] if exact else {}
    telling = telling_features(geometry, result.clusters[is_shown])
    uncounted = [each for each in telling if layout.features[each].column not in counted_columns]
    numbers = {each for each in uncounted if each < layout.number_count}
    numbers.update(bounded_features(account))
    rows = stand_ins(layout, placement, sorted(numbers), account.tally.nulls)
    estimates = estimated_profiles(geometry, placement, rows, uncounted, is_shown)
    estimated = shareable_profiles(replace(result, counted=estimates))

    fitted = [*_traits(result, exact, shown, True), *_traits(result, estimated, shown, True)]
    profiled = _most_different(_traits(result, exact, shown, False), counts[is_shown])
    rules = card_rules(account, counts, rows)
    with_rules = {id_ for id_, rule in zip(result.ids, result.rules, strict=False) if rule}
    most = _FITTED_TRAITS_IN_ONE_LINE if len(result.ids) <= _ONE_LINE else _FITTED_TRAITS
    clusters = [
        {
            "rule": rules.get(id_),
            "is_rule_withheld": id_ in with_rules and id_ not in rules,
            "traits": _strongest([column[place] for column in fitted])[:most],
            "profiled": [column[place] for column in profiled[:_PROFILED_TRAITS] if column[place]],
        }
        for place, id_ in enumerate(shown)
    ]
    return {
        "clusters": clusters,
        # Only if the cards cannot hold them all.
        "profiled": profiled if len(profiled) > _PROFILED_TRAITS else [],
        "source": _source(layout, uncounted),
    }


def _source(layout: Layout, uncounted: list[int]) -> str:
    """Of the distributions. No pass counts a vector's elements."""
    vectors = {each.name for each in layout.inputs if each.kind is Kind.VECTOR}
    if not uncounted:
        return "pass"
    return (
        "vectors" if {layout.features[each].column for each in uncounted} <= vectors else "summary"
    )


def _traits(
    result: Result, profiles: Json | None, shown: list[int], is_fitted: bool
) -> list[list[Json | None]]:
    """[column, cluster], of the columns that were fitted or else of the others."""
    if profiles is None:
        return []
    cycles = {each.name for each in result.geometry.layout.inputs if each.preparation.cycle}
    owners = [profiles["clusters"].get(id_) for id_ in shown]
    return [
        [
            owner and trait(name, owner["columns"][name], overall, is_cycle=name in cycles)
            for owner in owners
        ]
        for name, overall in profiles["overall"]["columns"].items()
        if overall["fitted"] == is_fitted
    ]


def _distance(found: Json | None) -> float:
    return float(found["distance"]) if found else 0


def _strongest(traits: list[Json | None]) -> list[Json]:
    return sorted(filter(None, traits), key=_distance, reverse=True)


def _most_different(columns: list[list[Json | None]], rows: np.ndarray) -> list[list[Json | None]]:
    def difference(column: list[Json | None]) -> float:
        return float(rows @ list(map(_distance, column)))

    return sorted(filter(any, columns), key=difference, reverse=True)[:_MOST_PROFILED]
