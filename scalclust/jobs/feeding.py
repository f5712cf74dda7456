"""Pass batches to the engine, keeping the scan's position in step."""

import numpy as np

from scalclust.engine.buffer import NO_BLOCK
from scalclust.engine.loop import Engine
from scalclust.engine.replicates import BLOCKS
from scalclust.scan.plan import Plan
from scalclust.scan.position import Position
from scalclust.table import Batch

# In a sequential scan, this many neighbouring rows count as one block.
_BLOCK_ROWS = 256


def feed(engine: Engine, batch: Batch, plan: Plan, position: Position, weight: float) -> None:
    engine.add(batch, weight, _blocks(engine, len(batch), plan, position))
    position.advance(batch, plan)


def _blocks(engine: Engine, count: int, plan: Plan, position: Position) -> np.ndarray | int:
    """Rows that were sampled together share a block, so that standard errors allow for it."""
    if engine.sealed or not plan.may_read_part:
        return NO_BLOCK
    if plan.scattered:
        # At random: in turn, each block would get ranges from one end of the table.
        return int(np.random.default_rng([plan.seed, position.ranges_done]).integers(BLOCKS))
    numbers = engine.tally.rows_read + np.arange(count)
    return (numbers if plan.mode == "sample" else numbers // _BLOCK_ROWS) % BLOCKS
