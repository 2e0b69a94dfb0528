"""Compiled random graphs. Each writes its links to `pairs` as source << 32 | target."""

import math

import numpy as np

from kermack.jit.compiling import kernel, routine
from kermack.sampling.streams import below, uniform

_LOW_HALF = 2**32 - 1


@kernel
def link_blocks(key: np.uint64, starts: np.ndarray, chances: np.ndarray, pairs: np.ndarray) -> int:
    """Link each pair with its blocks' chance, by leaping geometrically over the unlinked ones.

    Returns the number of links, or -1 if `pairs` is too short.
    """
    count, draws = 0, 0
    for a in range(len(chances)):
        for b in range(a + 1):
            if chances[a, b] <= 0:
                continue
            scale = 1 / math.log1p(-chances[a, b]) if chances[a, b] < 1 else 0.0
            height, width = starts[a + 1] - starts[a], starts[b + 1] - starts[b]
            row, column = 0, -1
            while height > 0 and width > 0:
                column += 1 + int(min(math.log(uniform(key, draws)) * scale, 1e18))
                draws += 1
                if a == b:
                    while column >= row and row < height:
                        column -= row
                        row += 1
                elif column >= width:
                    row, column = row + column // width, column % width
                if row >= height:
                    break
                if count == len(pairs):
                    return -1
                pairs[count] = (starts[a] + row) << 32 | (starts[b] + column)
                count += 1
    return count


@kernel
def attach(key: np.uint64, each: float, chosen_by: np.ndarray, pairs: np.ndarray) -> int:
    """Grow from a clique. A newcomer picks `each` nodes on average, each by a random link's end."""
    founders = min(math.ceil(2 * each) + 1, len(chosen_by))
    count, draws = 0, 0
    for node in range(founders):
        for other in range(node):
            pairs[count] = node << 32 | other
            count += 1
    for node in range(founders, len(chosen_by)):
        ends, goal = 2 * count, max(int(each * (node + 1) + 0.5), count + 1)
        while count < goal:
            end = below(key, draws, ends)
            draws += 1
            other = pairs[end >> 1] >> (32 * (end & 1)) & _LOW_HALF
            if chosen_by[other] != node:
                chosen_by[other] = node
                pairs[count] = node << 32 | other
                count += 1
    return count


@routine
def _reaches(pairs: np.ndarray, half: int, node: int, other: int) -> bool:
    found = False
    for link in range(node * half, (node + 1) * half):
        found |= pairs[link] & _LOW_HALF == other
    return found


@kernel
def rewire_ring(key: np.uint64, size: int, half: int, chance: float, pairs: np.ndarray) -> int:
    """Link each node to the next `half` round a ring, then move far ends to strangers."""
    for node in range(size):
        for step in range(half):
            other = node + step + 1
            pairs[node * half + step] = node << 32 | (other if other < size else other - size)
    draws = size * half
    for link in range(size * half):
        if uniform(key, link) >= chance:
            continue
        node = pairs[link] >> 32
        for _ in range(200):  # a node that knows nearly everyone keeps its link
            other = below(key, draws, size)
            draws += 1
            known = _reaches(pairs, half, node, other) or _reaches(pairs, half, other, node)
            if other != node and not known:
                pairs[link] = node << 32 | other
                break
    return size * half


@kernel
def shuffle(key: np.uint64, values: np.ndarray) -> None:
    for last in range(len(values) - 1, 0, -1):
        other = below(key, last, last + 1)
        values[last], values[other] = values[other], values[last]
