"""The rules that a page may show."""

from typing import Any

import numpy as np

from scalclust.store.account import Account
from scalclust.store.rule_entries import rule_entries
from scalclust.web.privacy import are_enough, rare_levels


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
