"""Which rows of a batch a fit takes, and the layout that they need.

This is where --nulls and --weight are applied. Nothing here changes any state: the engine gets the
whole verdict on a batch before it stores a row, so a batch that is refused leaves no trace.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scalclust import limits
from scalclust.errors import DataError
from scalclust.features import encoding
from scalclust.features.encoding import Values
from scalclust.features.layout import Feature, Layout, Role
from scalclust.features.tally import Tally, count_nulls
from scalclust.table import Batch

_POLE = 90


class Admitted(NamedTuple):
    values: Values  # of the rows that are taken
    taken: slice | np.ndarray  # which rows of the batch those are
    layout: Layout
    tally: Tally  # it counts no row as used, since none is stored yet


def admit(layout: Layout, batch: Batch, max_categories: int) -> Admitted:
    _check_latitudes(layout, batch)
    values = encoding.prepare(layout, batch)
    tally = Tally(len(batch), nulls=count_nulls(layout, values), unreadable=batch.unreadable)
    layout = _with_first_values(layout, values)
    usable = _usable_rows(layout, values)
    taken: slice | np.ndarray = slice(None)
    if usable is not None and not usable.all():
        taken = usable
        values = values[usable]
    return Admitted(values, taken, grown(layout, values, max_categories), tally)


def spoils_earlier_rows(before: Layout, after: Layout, may_restart: bool) -> bool:
    """Whether --nulls skip must drop every row that was taken under `before`.

    That happens when a column that seemed empty has a value after all, since each earlier row then
    lacked one. Raises if that is an error, or if the earlier rows must be kept.
    """
    newly_seen = after.seen & ~before.seen & after.required
    if after.nulls == "mean" or not newly_seen.any():
        return False
    name = after.features[int(newly_seen.argmax())].column
    if after.nulls == "error":
        raise encoding.missing_value(name)
    if not may_restart:
        raise DataError(
            f"Column {name!r} was empty when the model was fitted and now has values, "
            "so --nulls skip would drop every earlier row. Fit again."
        )
    return True


def grown(layout: Layout, values: Values, max_categories: int) -> Layout:
    """The layout with features for any category values and gaps that it has not met."""
    # Enough to pass the limit even if one of them is NULL, which does not count.
    most_levels = max_categories + 2
    features = []
    for name, (texts, codes) in zip(layout.categories, values.categories, strict=True):
        used = np.flatnonzero(np.bincount(codes, minlength=len(texts)))
        features += [Feature(name, Role.LEVEL, texts[code]) for code in used[:most_levels]]
    if values.missing is not None and layout.nulls == "mean":
        for index in np.flatnonzero(values.gap_counts):
            features.append(layout.features[index]._replace(role=Role.MISSING))
    layout = layout.extended(features)
    check_categories(layout, max_categories)
    return layout


def check_categories(layout: Layout, max_categories: int) -> None:
    for name in layout.categories:
        has_null = Feature(name, Role.LEVEL, None) in layout.place
        if len(layout.spans[name]) - has_null > max_categories:
            raise DataError(
                f"Column {name!r} has more than {max_categories} different values. "
                "Raise --max-categories, group the values in a view, or leave the column out."
            )


def _check_latitudes(layout: Layout, batch: Batch) -> None:
    """One past a pole means that the columns are swapped, or are not in degrees."""
    for each in layout.numeric_inputs:
        if each.preparation.longitude:
            sizes = np.abs(batch.numbers[:, layout.number_spans[each.name]])
            if ((sizes > _POLE) & np.isfinite(sizes)).any():
                raise DataError(
                    f"The latitude {each.name!r} has values beyond {_POLE} degrees. Give --geo the "
                    "latitude first, or leave those rows out with --where."
                )


def _with_first_values(layout: Layout, values: Values) -> Layout:
    """A number's first value is imputed for it until its mean is known."""
    if layout.seen.all() or not len(values):
        return layout
    present = np.ones(values.numbers.shape, bool) if values.missing is None else ~values.missing
    new = np.flatnonzero(~layout.seen & present.any(axis=0))
    if not new.size:
        return layout
    first_rows = present[:, new].argmax(axis=0)
    imputed = layout.imputed.copy()
    imputed[new] = values.numbers[first_rows, new]
    seen = layout.seen.copy()
    seen[new] = True
    return replace(layout, imputed=imputed, seen=seen)


def _usable_rows(layout: Layout, values: Values) -> np.ndarray | None:
    """Marks the rows that are complete enough and have some weight. None means all of them."""
    complete = encoding.complete_rows(layout, values)
    if values.weights is None:
        return complete
    weighted = _weighted_rows(layout, values.weights)
    return weighted if complete is None else complete & weighted


def _weighted_rows(layout: Layout, weights: np.ndarray) -> np.ndarray:
    known = np.isfinite(weights)
    if layout.nulls == "error" and not known.all():
        raise encoding.missing_value(str(layout.weight))
    if (weights[known] < 0).any():
        raise DataError(
            f"The weight {layout.weight!r} is negative in some rows. Leave them out with --where."
        )
    if (weights[known] > limits.MAX_WEIGHT).any():
        raise DataError(
            f"The weight {layout.weight!r} is beyond {limits.MAX_WEIGHT:g}. Scale it down."
        )
    weighted: np.ndarray = known & (weights > 0)
    return weighted
