"""Pass batches to the engine, keeping the scan's position in step."""

from dataclasses import dataclass

import numpy as np

from scalclust.engine.buffer import NO_BLOCK
from scalclust.engine.loop import Engine
from scalclust.engine.replicates import BLOCKS
from scalclust.scan.plan import Plan
from scalclust.scan.position import Position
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

    def feed(self, batch: Batch) -> None:
        blocks = self._blocks(len(batch))
        self.engine.add(batch, self.row_weight, blocks, may_restart=not self.is_update)
        self.position.advance(batch, self.plan)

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
