"""Pass batches to the engine, keeping the scan's position in step."""

from dataclasses import dataclass

import numpy as np

from scalclust.arrow import keep_rows
from scalclust.engine.buffer import NO_BLOCK
from scalclust.engine.loop import Engine
from scalclust.engine.replicates import BLOCKS
from scalclust.jobs.new_rows.spotter import Spotter
from scalclust.scan.plan import Plan
from scalclust.scan.position import Position, integers
from scalclust.table import Batch

# In a sequential scan, this many neighbouring rows count as one block.
_BLOCK_ROWS = 256


@dataclass(frozen=True)
class Feeder:
    engine: Engine
    plan: Plan
    position: Position
    row_weight: float
    is_update: bool
    spotter: Spotter | None = None

    def feed(self, batch: Batch) -> None:
        new = self._without_old_rows(batch)
        if len(new):
            blocks = self._blocks(len(new))
            self.engine.add(new, self.row_weight, blocks, may_restart=not self.is_update)
        checksum = self.position.advance(batch, self.plan)
        if self.spotter:
            # The position's checksum takes in the key, if there is one.
            self.spotter.take(new, None if self.plan.reads_key else checksum)

    def span_of(self, batch: Batch, rows: int) -> int:
        """How much of the batch holds no more than this many new rows."""
        if self.plan.reread_from is None:
            return rows
        new_so_far = np.cumsum(integers(batch.key) > self.plan.after)
        return int(np.searchsorted(new_so_far, rows, side="right"))

    def _without_old_rows(self, batch: Batch) -> Batch:
        """Those that the plan reads again go to the spotter alone."""
        if self.plan.reread_from is None:
            return batch
        is_new = integers(batch.key) > self.plan.after
        if is_new.all():
            return batch
        if self.spotter:
            self.spotter.see_again(keep_rows(batch, ~is_new))
        return keep_rows(batch, is_new)

    def _blocks(self, count: int) -> np.ndarray | int:
        """Rows that were sampled together share a block, so that standard errors allow for it."""
        plan = self.plan
        if self.is_update or not plan.may_read_part:  # there will be no standard errors
            return NO_BLOCK
        if plan.scattered:
            # At random: in turn, each block would get ranges from one end of the table.
            rng = np.random.default_rng([plan.seed, self.position.ranges_done])
            return int(rng.integers(BLOCKS))
        row_numbers = self.engine.tally.rows_read + np.arange(count)
        if plan.mode == "sample":  # each row was drawn by itself
            return row_numbers % BLOCKS
        return row_numbers // _BLOCK_ROWS % BLOCKS
