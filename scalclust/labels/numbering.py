"""Whether a model gives the clusters the ids that stored labels give them, told from their moves.

Rows change after they are labelled, so even the model that wrote the labels disagrees with some.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from scalclust import limits
from scalclust.labels.moves import Moves

# Less than one row, so that it only decides ties: in favour of an id that stays.
_PREFERENCE = 1e-4


class Agreement:
    def __init__(self, moves: Moves, ids: Sequence[int]) -> None:
        """`ids` are the model's."""
        self._ids = list(ids)
        self._rows: Counter[tuple[int, int]] = Counter()
        self._rows_of_old: Counter[int] = Counter()
        self._rows_of_new: Counter[int] = Counter()
        for (old, new), rows in moves.rows_by_pair.items():
            if new is not None and old <= limits.MAX_ID:
                self._rows[old, new] = rows
                self._rows_of_old[old] += rows
                self._rows_of_new[new] += rows

    @property
    def has_evidence(self) -> bool:
        return bool(self._rows)

    @property
    def is_same(self) -> bool:
        """Whether each id stands for mostly the same rows as it did."""
        return all(self._is_pair(id_, id_) for id_ in self._rows_of_old | self._rows_of_new)

    @property
    def is_renumbered(self) -> bool:
        """Whether a cluster is there under another id, so that one of the two has two meanings.

        Changed rows do not cause this, short of whole clusters changing places.
        """
        return any(
            old != new and self._is_pair(old, new) and any(map(self._is_ambiguous, (old, new)))
            for old, new in self._rows
        )

    def _is_pair(self, old: int, new: int) -> bool:
        """Whether the rows that have both ids are most of those that have either."""
        return 2 * self._rows[old, new] > max(self._rows_of_old[old], self._rows_of_new[new])

    def _is_ambiguous(self, id_: int) -> bool:
        """Whether the labels and the model both use it, and each mostly for other rows."""
        return 2 * self._rows[id_, id_] < min(self._rows_of_old[id_], self._rows_of_new[id_])

    def renumbering(self) -> dict[int, int]:
        """The changes to the model's ids after which the fewest rows would move."""
        from scipy.optimize import linear_sum_assignment

        old_ids = sorted(self._rows_of_old)
        kept_rows = np.zeros((len(self._ids), len(old_ids)))
        row_of = {id_: row for row, id_ in enumerate(self._ids)}
        column_of = {id_: column for column, id_ in enumerate(old_ids)}
        for (old, new), rows in self._rows.items():
            kept_rows[row_of[new], column_of[old]] = rows + _PREFERENCE * (old == new)
        pairs = zip(*linear_sum_assignment(kept_rows, maximize=True), strict=True)
        new_ids = {self._ids[i]: old_ids[j] for i, j in pairs if kept_rows[i, j]}
        # A cluster that is new keeps its id, unless another now has it.
        taken = set(new_ids.values())
        spare = max([*self._ids, *old_ids])
        for id_ in self._ids:
            if id_ not in new_ids and id_ in taken:
                spare += 1
                new_ids[id_] = spare
        return {id_: new for id_, new in sorted(new_ids.items()) if id_ != new}
