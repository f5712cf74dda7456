"""The rules that a page may show."""

from dataclasses import replace
from typing import Any

import numpy as np

from scalclust.features.layout import Layout
from scalclust.models.rules.rule import Range, Rule
from scalclust.store.account import Account
from scalclust.store.rule_entries import rule_entries
from scalclust.web.privacy import are_enough, rare_levels
from scalclust.web.stand_ins import StandIns


def shareable_rules(account: Account, counts: np.ndarray) -> dict[int, dict[str, Any]]:
    """By cluster id, as in the JSON. `counts` are each cluster's rows.

    A rule is left out if it takes only a few rows, or names a value that only a few rows have.
    """
    result = account.fitted
    is_open = are_enough(counts)
    if not is_open.any():
        return {}
    shown = result.clusters.without_cross()[is_open]
    is_rare = rare_levels(result.geometry, shown, counts[is_open].sum())
    features = result.geometry.layout.features
    rare = {(features[index].column, features[index].part) for index in np.flatnonzero(is_rare)}
    found = {}
    for id_, count, rule in zip(result.ids, counts, rule_entries(account), strict=True):
        if rule is None or rare & _named_values(rule):
            continue
        if are_enough(count * (rule["recall"] or 0)):
            found[id_] = rule
    return found


def _named_values(rule: dict[str, Any]) -> set[tuple[str, str | None]]:
    conditions = rule["conditions"]
    return {(each["column"], value) for each in conditions for value in each.get("values", ())}


def bounded_features(account: Account) -> list[int]:
    """The first feature of each column on which some rule has a range."""
    spans = account.predictor.layout.spans
    ranges = [each for rule in account.fitted.rules if rule for each in rule.ranges]
    return [int(spans[each.column][0]) for each in ranges]


def card_rules(account: Account, counts: np.ndarray, rows: StandIns) -> dict[int, dict[str, Any]]:
    """The shareable rules, less any bound that tells where a few extreme rows lie.

    `rows` has the `bounded_features`. A rule that lost a bound has no precision or recall.
    """
    result, layout = account.fitted, account.predictor.layout
    rules = [rule and _without_telltale_bounds(rule, layout, rows) for rule in result.rules]
    changed = {
        id_ for id_, old, new in zip(result.ids, result.rules, rules, strict=False) if old != new
    }
    entries = shareable_rules(replace(account, result=replace(result, rules=rules)), counts)
    found = {}
    for id_, entry in entries.items():
        conditions = [each["text"] for each in entry["conditions"]]
        if id_ not in changed:
            figures = {name: entry[name] for name in ("precision", "recall", "exact")}
            found[id_] = {"conditions": conditions, **figures}
        elif conditions:
            found[id_] = {"conditions": conditions, "precision": None, "recall": None}
    return found


def _without_telltale_bounds(rule: Rule, layout: Layout, rows: StandIns) -> Rule:
    ranges = []
    for old in rule.ranges:
        values = rows.values[int(layout.spans[old.column][0])]
        new = _opened(old, values, rows.counts)
        if new == old or (new.low, new.high) != (None, None):
            ranges.append(new)
    return replace(rule, ranges=tuple(ranges))


def _opened(bounds: Range, values: np.ndarray, counts: np.ndarray) -> Range:
    """Without a bound that shuts out some rows, but only a few."""

    def are_few(is_beyond: np.ndarray) -> bool:
        return bool(is_beyond.any() and not are_enough(counts[is_beyond].sum()))

    if bounds.wraps:
        return bounds
    if bounds.low is not None and are_few(values < bounds.low):
        bounds = replace(bounds, low=None)
    if bounds.high is not None and are_few(values >= bounds.high):
        bounds = replace(bounds, high=None)
    return bounds
