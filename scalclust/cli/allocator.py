"""A change to the C allocator. It lasts as long as the process, so only the commands make it."""

import numpy as np

# Just under the 32 MB past which glibc no longer moves its threshold.
_BLOCK_BYTES = 31 << 20


def keep_freed_memory() -> None:
    """Spare a scan a page fault for every 4 KB of every batch.

    glibc gives large blocks straight back to the system, until it has seen a larger one freed.
    So this allocates one large block, and frees it at once.
    """
    np.empty(_BLOCK_BYTES, np.uint8)
