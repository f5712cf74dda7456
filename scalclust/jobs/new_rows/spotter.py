"""Watching the rows that a scan takes, to pick new witnesses and to notice earlier ones."""

from dataclasses import replace

import numpy as np

from scalclust.arrow import array_from_numpy, keep_rows
from scalclust.jobs.new_rows.hashing import value_hashes
from scalclust.jobs.new_rows.witnesses import MOST_WITNESSES, hashes_by_key, keys_of
from scalclust.scan.position import WRAP, checksum
from scalclust.store.marks import Intake, Mark
from scalclust.table import Batch


class Spotter:
    """It notes all that it finds in the intake."""

    def __init__(self, intake: Intake, marks: list[Mark]) -> None:
        self._intake = intake
        earlier = [mark.witnesses for mark in marks]
        self._keys = {key for each in earlier for key in each.keys}
        self._hashes = {value for each in earlier for value in each.hashes}

    def take(self, batch: Batch, its_checksum: int | None = None) -> None:
        """Of rows that have gone into the model."""
        intake = self._intake
        if not len(batch):
            return
        if its_checksum is None:
            its_checksum = checksum(replace(batch, key=None))
        if intake.sought_key and (batch.carried or batch.key is not None):
            self._note_known_rows(batch, intake.met_keys)
        if intake.seeks_values:
            met = self._hashes.intersection(value_hashes(batch).tolist())
            intake.met_values = sorted(met.union(intake.met_values))
        self._pick_witnesses(batch)
        intake.rows += len(batch)
        intake.checksum = (intake.checksum + its_checksum) % WRAP

    def see_again(self, batch: Batch) -> None:
        """Of rows that the model had already."""
        self._note_known_rows(replace(batch, carried=[]), self._intake.reread)

    def _note_known_rows(self, batch: Batch, noted: dict[str, int]) -> None:
        is_known = np.array([key in self._keys for key in keys_of(batch)], bool)
        for key, values in hashes_by_key([keep_rows(batch, is_known)], self._hashes).items():
            if key not in noted or values in self._hashes:
                noted[key] = values

    def _pick_witnesses(self, batch: Batch) -> None:
        """Every n-th row of the scan, where n doubles whenever they become too many."""
        intake = self._intake
        stride = _stride(intake.rows + len(batch))
        places = np.arange(-intake.rows % stride, len(batch), stride)
        thinning = stride // _stride(intake.rows)
        if not places.size and thinning == 1:
            return
        indexes = array_from_numpy(places)
        picked = batch.subset(places, lambda array: array.take(indexes))
        if picked.key is not None:
            picked.carried = []  # which may be another column
        intake.hashes = intake.hashes[::thinning] + value_hashes(picked).tolist()
        if picked.carried or picked.key is not None:
            intake.keys = intake.keys[::thinning] + keys_of(picked)


def _stride(rows: int) -> int:
    return 1 << (rows // MOST_WITNESSES).bit_length()
