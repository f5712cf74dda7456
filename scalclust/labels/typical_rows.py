"""The accumulator that finds the keys of each cluster's most typical rows.

They stand in for a rule where a model has vectors, of which a range would tell a reader nothing.
"""

import re
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from scalclust.features.layout import Layout
from scalclust.labels.accumulator import Accumulator, LabelledRows
from scalclust.models.counted import Counted, Key
from scalclust.table import Column, Field, Form, Kind, Table

_ROWS_A_CLUSTER = 3
_INTEGER = re.compile(r"0|-?[1-9]\d*")


class _Candidate(NamedTuple):
    misfit: float
    key: Key


def has_vectors(layout: Layout) -> bool:
    return layout.cosine or any(each.kind is Kind.VECTOR for each in layout.numeric_inputs)


class TypicalRows(Accumulator):
    """It finds none if the source has no key that can be written as text."""

    def __init__(self, k: int, key: tuple[Column, ...] = ()) -> None:
        self._key = key
        self._best: list[list[_Candidate]] = [[] for _ in range(k)]
        self._limits = np.full(k, np.inf)  # the misfit that a row must not pass

    def blank(self) -> Self:
        return type(self)(len(self._best), self._key)

    def fields(self, table: Table) -> list[Field]:
        self._key = table.key if all(map(_has_text, table.key)) else ()
        return [Field(column, Form.TEXT, iso_dates=True) for column in self._key]

    def add(self, rows: LabelledRows) -> None:
        if not self._key:
            return
        clusters, misfits = rows.clusters, rows.labels.misfits
        places = np.flatnonzero((clusters >= 0) & (misfits <= self._limits[clusters]))
        # A row with gaps, or with no direction, is near a centre only because it was imputed.
        numbers = rows.fitted.numbers[places]
        places = places[np.isfinite(numbers).all(axis=1) & numbers.any(axis=1)]
        places = places[np.lexsort((misfits[places], clusters[places]))]
        ranks = np.arange(len(places)) - np.searchsorted(clusters[places], clusters[places])
        for place in places[ranks < _ROWS_A_CLUSTER].tolist():
            pairs = zip(self._key, rows.own.arrays, strict=True)
            key = {column.name: _value(column, array[place].as_py()) for column, array in pairs}
            self._offer(clusters[place], _Candidate(float(misfits[place]), key))

    def merge(self, other: Self) -> None:
        for cluster, candidates in enumerate(other._best):
            for candidate in candidates:
                self._offer(cluster, candidate)

    def added_to(self, counted: Counted) -> Counted:
        keys = [[each.key for each in best] for best in self._best]
        return replace(counted, typical=keys) if any(keys) else counted

    def _offer(self, cluster: int, candidate: _Candidate) -> None:
        best = self._best[cluster]
        best.append(candidate)
        best.sort(key=lambda each: (each.misfit, str(each.key)))
        del best[_ROWS_A_CLUSTER:]
        if len(best) == _ROWS_A_CLUSTER:
            self._limits[cluster] = best[-1].misfit


def _has_text(column: Column) -> bool:
    """Bytes have none."""
    return column.kind is not Kind.OTHER or "uuid" in column.type_name.lower()


def _value(column: Column, text: str | None) -> int | str | None:
    return int(text) if text and column.kind is Kind.INTEGER and _INTEGER.fullmatch(text) else text
