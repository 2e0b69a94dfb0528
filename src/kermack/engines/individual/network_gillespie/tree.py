"""A tree of sums, which changes a rate or picks one in proportion in logarithmic time.

Each node is added up afresh from its children, so rounding errors never accumulate.
"""

from typing import NamedTuple

import numpy as np

from kermack.jit.compiling import inline, routine
from kermack.jit.references import Ref

_WIDTH = 8  # children a node: one cache line


class Tree(NamedTuple):
    sums: np.ndarray  # the leaves, then each level above them
    levels: np.ndarray  # where each level starts; the last is the root


def new_tree(leaves: int) -> Tree:
    starts, size = [0], max(leaves, 2)
    while size > 1:
        size = -(-size // _WIDTH)
        starts.append(starts[-1] + size * _WIDTH)
    return Tree(np.zeros(starts[-1] + 1), np.array(starts))


@inline
def total(tree: Ref) -> float:
    return float(tree.sums[len(tree.sums) - 1])


@inline
def set_leaf(tree: Ref, leaf: int, rate: float) -> None:
    if tree.sums[leaf] != rate:
        _replace(tree, leaf, rate)


@routine
def _replace(tree: Ref, node: int, value: float) -> None:
    sums = tree.sums
    for level in range(len(tree.levels) - 1):
        sums[tree.levels[level] + node] = value
        node >>= 3
        first, value = tree.levels[level] + node * _WIDTH, 0.0
        for child in range(_WIDTH):
            value += sums[first + child]
    sums[len(sums) - 1] = value


@routine
def find_leaf(tree: Ref, share: float) -> int:
    """The leaf at `share` of the way through a total above zero. It is never an empty one."""
    left, node = share * total(tree), 0
    for level in range(len(tree.levels) - 2, -1, -1):
        first, chosen, within = tree.levels[level] + node * _WIDTH, 0, 0.0
        for child in range(_WIDTH):
            value = tree.sums[first + child]
            if left >= 0.0 and value > 0.0:
                chosen, within = child, left
            left -= value
        left, node = within, node * _WIDTH + chosen
    return node


@routine
def empty(tree: Ref) -> None:
    while total(tree) > 0.0:
        _replace(tree, find_leaf(tree, 0.0), 0.0)
