"""Sum trees, each one row of an array: node k adds up 2k and 2k + 1, and the leaves come last."""

from typing import Any

import numpy as np

from kermack.jit.compiling import routine
from kermack.jit.instructions import unsigned


def new_trees(trees: int, leaves: int) -> np.ndarray:
    return np.zeros((trees, 2 << max(leaves - 1, 1).bit_length()))


@routine
def set_leaf(trees: Any, tree: int, leaf: int, value: float, adds_up: bool) -> None:
    nodes, node = trees[tree], trees.shape[1] // 2 + leaf
    if nodes[node] == value:
        return
    nodes[node] = value
    while adds_up and node > 1:
        value += nodes[unsigned(node ^ 1)]
        node >>= 1
        nodes[unsigned(node)] = value


@routine
def add_up(trees: Any) -> None:
    for tree in range(len(trees)):
        for node in range(trees.shape[1] // 2 - 1, 0, -1):
            trees[tree, node] = trees[tree, 2 * node] + trees[tree, 2 * node + 1]


@routine
def find_leaf(trees: Any, tree: int, mark: float) -> int:
    """The leaf in which the running total passes `mark`; never an empty one, if any is not."""
    nodes, node, first = trees[tree], 1, trees.shape[1] // 2
    while node < first:
        left = nodes[unsigned(2 * node)]
        goes_right = (mark >= left) & (nodes[unsigned(2 * node + 1)] > 0.0)
        mark -= left * goes_right
        node = 2 * node + goes_right
    return int(node - first)


@routine
def total_to(trees: Any, tree: int, leaf: int) -> float:
    """The sum of the leaves up to and including one."""
    node = trees.shape[1] // 2 + leaf
    total: float = trees[tree, node]
    while node > 1:
        total += trees[tree, node - 1] if node & 1 else 0.0
        node >>= 1
    return total
