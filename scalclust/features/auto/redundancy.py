"""Columns that would only mislead: numbers that name their row, and copies of other columns."""

import math

import numpy as np

# Fewer rows than this show neither.
_FEWEST_ROWS = 30
# Whole measurements repeat by chance. None repeating is a sign once this many repeats were due.
_DUE_REPEATS = 5
_NEIGHBOURS = 10  # over which the density of values is taken
# Long numbers repeat too seldom to tell. Ids are then evenly spread, or all of one length.
_FEWEST_EVEN_ROWS = 200
_EVENNESS = 1.63  # the Kolmogorov-Smirnov statistic at 1%, times the root of the count
_LONG_NUMBER = 1e7
_COPY_CORRELATION = 0.98
# A copy must have nothing to say in more than this share of its rows that the original lacks.
_MOST_EXTRA_ROWS = 0.05


def is_row_name(values: np.ndarray) -> bool:
    """Whether these are whole numbers that all differ, and do so by design."""
    values = np.sort(values[np.isfinite(values)])
    if len(values) < _FEWEST_ROWS or (values % 1).any() or not np.diff(values).all():
        return False
    return _due_repeats(values) >= _DUE_REPEATS or _is_even(values) or _is_one_length(values)


def _due_repeats(ordered: np.ndarray) -> float:
    """The pairs of equal values that independent draws of this density would give."""
    densities = _NEIGHBOURS / (ordered[_NEIGHBOURS:] - ordered[:-_NEIGHBOURS])
    return float(densities.sum()) / 2


def _is_even(ordered: np.ndarray) -> bool:
    count = len(ordered)
    places = (ordered - ordered[0]) / (ordered[-1] - ordered[0])
    deviation = np.abs(places - np.linspace(0, 1, count)).max()
    return count >= _FEWEST_EVEN_ROWS and bool(deviation < _EVENNESS / math.sqrt(count))


def _is_one_length(ordered: np.ndarray) -> bool:
    low, high = ordered[0], ordered[-1]
    return bool(low >= _LONG_NUMBER and math.floor(math.log10(low)) == math.floor(math.log10(high)))


def near_copies(values: np.ndarray, staying: int) -> dict[int, int]:
    """For each column that follows another closely, that other's index. NaN is missing.

    The first `staying` columns are never called copies. Of the rest, the fuller or earlier stays.
    """
    present = ~np.isnan(values)
    counts = present.sum(axis=0)
    correlations, shared = _correlations(values, present)
    is_close = (np.abs(correlations) >= _COPY_CORRELATION) & (shared >= _FEWEST_ROWS)
    is_close &= shared >= (1 - _MOST_EXTRA_ROWS) * counts[:, None]
    kept = list(range(staying))
    copies = {}
    for index in (staying + np.argsort(-counts[staying:], kind="stable")).tolist():
        originals = np.flatnonzero(is_close[index, kept])
        if originals.size:
            copies[index] = kept[originals[0]]
        else:
            kept.append(index)
    return copies


def _correlations(values: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each pair of columns over the rows that have both, and the number of those rows."""
    marks = present.astype(float)
    with np.errstate(all="ignore"):
        means = np.nansum(values, axis=0) / marks.sum(axis=0)
        centred = np.where(present, values - means, 0)
        shared = marks.T @ marks
        sums = centred.T @ marks  # [a, b]: of a, where b is present too
        scatters = np.square(centred).T @ marks - sums**2 / shared
        products = centred.T @ centred - sums * sums.T / shared
        correlations = products / np.sqrt(scatters) / np.sqrt(scatters.T)
    return np.nan_to_num(correlations, posinf=0, neginf=0), shared
