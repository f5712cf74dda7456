"""The order in which a random scan visits its ranges.

A scan may stop at any point, and a table is often sorted by something. So the order is not a plain
shuffle: however few ranges have been visited, they are spread evenly over the whole table.

Picture the ranges as the leaves of a binary tree. Each visit walks down from the root, and every
node sends its visitors left and right in turn, starting on a random side.
"""

import numpy as np

# Odd constants that scramble bits when multiplied by, from the SplitMix64 generator.
_FIRST_MIXER = np.uint64(0x9E3779B97F4A7C15)
_SECOND_MIXER = np.uint64(0xBF58476D1CE4E5B9)
_SPARE = -1  # marks a leaf that holds no range


def spread_permutation(count: int, seed: int) -> np.ndarray:
    """A random order of 0..count-1 whose every prefix is spread evenly over the whole."""
    levels = max(count - 1, 0).bit_length()
    leaves = 1 << levels
    visits = np.arange(leaves, dtype=np.uint64)
    # Where each visit has got to. The root is 1, and the children of node n are 2n and 2n + 1.
    nodes = np.ones_like(visits)
    for level in range(levels):
        # This bit of the visit's number alternates among the visitors of any one node.
        turn = (visits >> level) & 1
        side = turn ^ _coin_flips(nodes, seed)
        nodes = (nodes << 1) | side
    # Each range owns one leaf, and the spare leaves lie evenly among them.
    ranges = np.arange(count)
    owners = np.full(leaves, _SPARE)
    owners[ranges * leaves // count] = ranges
    order = owners[nodes - leaves]
    return order[order != _SPARE]


def _coin_flips(nodes: np.ndarray, seed: int) -> np.ndarray:
    """0 or 1 for each node.

    A resumed scan needs the same order again. So this is a hash and not numpy's generator, whose
    streams may change between releases.
    """
    mixed = (nodes + np.uint64(seed << 32)) * _FIRST_MIXER
    mixed = (mixed ^ (mixed >> 32)) * _SECOND_MIXER
    return mixed >> 63
