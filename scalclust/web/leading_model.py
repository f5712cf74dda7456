"""Of the models that follow a scan, the one whose k would be kept if the scan ended now."""

from dataclasses import replace

from scalclust.engine.algorithm import Fit, Problem
from scalclust.engine.glimpse import Glimpse
from scalclust.kernels.machine import thread_limit
from scalclust.models.selection import leading_k
from scalclust.models.useless_columns import without_useless_columns
from scalclust.store.account import Account

# With less of the weight than this, the subclusters are no fair picture of the rows.
_FAIR_SHARE = 0.9


def leading_model(glimpse: Glimpse, account: Account) -> int:
    """Its index. Of several starts with that k, the one with the least energy."""
    latest = glimpse.history[-1]
    ks, energies = latest["k"], latest["energy"]
    worst_first = sorted(range(len(ks)), key=lambda index: -energies[index])
    best_of_k = {ks[index]: index for index in worst_first}
    if len(best_of_k) == 1:
        return worst_first[-1]
    geometry, kept, _ = without_useless_columns(glimpse.geometry)
    points = glimpse.subclusters
    if points.weight.sum() < _FAIR_SHARE * geometry.weight:
        points = glimpse.models[-1].without_cross()
    growth = geometry.weight / points.weight.sum()
    points = replace(points, weight=points.weight * growth, scatter=points.scatter * growth)
    fits = {
        k: Fit(glimpse.models[index].select(kept), energies[index])
        for k, index in sorted(best_of_k.items())
    }
    problem = Problem(points.select(kept), geometry)
    with thread_limit(1):  # the cores are the run's
        k = leading_k(account.algorithm, problem, fits, latest["rows"], account.options)
    return best_of_k[k]
