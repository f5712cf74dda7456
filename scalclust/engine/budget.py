"""How the buffer is shared among rows and summaries."""

import math
from dataclasses import dataclass

from scalclust import limits
from scalclust.engine.summaries import pair_count
from scalclust.errors import OptionError
from scalclust.options import Options

# Beside its features a row has a weight, and a label and a distance while it is compressed.
_ROW_OVERHEAD = 24
# The rest of the buffer is always free for new rows, so every fill makes progress.
_SUMMARY_SHARE = 0.6
_SUBCLUSTERS_PER_CLUSTER = 30
# Wider rows get fewer subclusters, or handling those would cost more than the rows of a fill.
_WIDE = 128


@dataclass(frozen=True)
class Budget:
    """All in rows."""

    capacity: int
    summary_cost: int
    subclusters: int  # most compressed and discard summaries together
    ks: range

    @property
    def fill_room(self) -> int:
        return self.capacity - self.subclusters * self.summary_cost

    @property
    def retained(self) -> int:
        """Rows that stay in the buffer after a fill."""
        return min(self.subclusters // 4, self.fill_room // 8)


def plan_budget(options: Options, width: int, default_subclusters: int) -> Budget:
    row_bytes = 8 * width + _ROW_OVERHEAD
    capacity = options.buffer_rows or options.buffer_bytes // row_bytes
    if capacity * row_bytes > limits.MAX_BUFFER_BYTES:
        most = limits.MAX_BUFFER_BYTES
        raise OptionError(
            f"The buffer can be at most {most >> 30}GB: {most // row_bytes:,} rows here."
        )
    cost = 2 + (math.ceil(pair_count(width) / (width + 1)) if options.full else 0)
    fitting = int(capacity * _SUMMARY_SHARE / cost)
    ks = options.ks
    while options.k == "auto" and len(ks) > 1 and _summaries_needed(options, ks) > fitting:
        ks = ks[:-1]
    needed = _summaries_needed(options, ks)
    if needed > fitting:
        rows = math.ceil(needed * cost / _SUMMARY_SHARE) + 1
        size = f"--buffer {math.ceil(rows * row_bytes / 1024)}KB"
        size = f"--buffer-rows {rows}" if options.buffer_rows else size
        shape = f" with full covariance over {width} features" if options.full else ""
        other = "use --covariance diag" if options.full else "lower -k"
        raise OptionError(
            f"The buffer holds {capacity:,} rows, too few for k={ks[-1]}{shape}. "
            f"Give at least {size} (ten times that is better), or {other}."
        )
    default = default_subclusters * _WIDE // max(width, _WIDE)
    wanted = options.subclusters or max(default, _SUBCLUSTERS_PER_CLUSTER * ks[-1], 2 * needed)
    if wanted < needed:
        raise OptionError(f"--subclusters is too low for k={ks[-1]}. Give at least {needed}.")
    return Budget(capacity, cost, min(wanted, fitting), ks)


def _summaries_needed(options: Options, ks: range) -> int:
    discards = 0 if options.discard == "none" else sum(ks) * (options.models or 1)
    return 2 * ks[-1] + discards
