"""A tree of sums, which changes a weight or picks one in proportion in logarithmic time.

Each node is added up afresh from its children, so rounding errors never accumulate.
"""

import numpy as np

from kermack.jit.compiling import inline, routine
from kermack.jit.instructions import unsigned
from kermack.jit.structs import Struct


class SumTree(Struct):
    """Node k adds up 2k and 2k + 1."""

    nodes: np.ndarray
    leaves: np.ndarray  # the second half of the nodes


def new_tree(leaves: int) -> SumTree:
    nodes = np.zeros(2 << max(leaves - 1, 1).bit_length())
    return SumTree(nodes, nodes[len(nodes) // 2 :])


@inline
def total(tree: SumTree) -> float:
    return float(tree.nodes[1])


@routine
def set_leaf(tree: SumTree, leaf: int, value: float, adds_up: bool) -> None:
    """Unless it `adds_up`, call `add_up` before the tree is next read."""
    nodes, node = tree.nodes, len(tree.leaves) + leaf
    if nodes[node] == value:
        return
    nodes[node] = value
    while adds_up and node > 1:
        value += nodes[unsigned(node ^ 1)]
        node >>= 1
        nodes[unsigned(node)] = value


@routine
def add_up(tree: SumTree) -> None:
    for node in range(len(tree.leaves) - 1, 0, -1):
        tree.nodes[node] = tree.nodes[2 * node] + tree.nodes[2 * node + 1]


@routine
def find_leaf(tree: SumTree, mark: float) -> int:
    """The leaf in which the running total passes `mark`; never an empty one, if any is not."""
    nodes, node = tree.nodes, 1
    while node < len(tree.leaves):
        left = nodes[unsigned(2 * node)]
        goes_right = (mark >= left) & (nodes[unsigned(2 * node + 1)] > 0.0)
        mark -= left * goes_right
        node = 2 * node + goes_right
    return int(node - len(tree.leaves))


@routine
def total_before(tree: SumTree, leaf: int) -> float:
    node, found = len(tree.leaves) + leaf, 0.0
    while node > 1:
        found += tree.nodes[node - 1] if node & 1 else 0.0
        node >>= 1
    return found
