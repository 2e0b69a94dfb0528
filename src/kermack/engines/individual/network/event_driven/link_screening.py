"""Finds, a SIMD vector of links at a time, the few on which a stay may see any contact."""

import numpy as np

from kermack.engines.individual.graph import Graph
from kermack.engines.individual.network.event_driven.poisson_processes import CELL, first_gap
from kermack.jit.bits import lanes_of, load_people
from kermack.jit.compiling import inline
from kermack.jit.masked import leading, load, store
from kermack.jit.packs import pack_of
from kermack.jit.vectors import WIDTH
from kermack.sampling.streams import Key


@inline
def likely_links(
    graph: Graph, key: Key, start: int, end: int, exposure: float, gaps: np.ndarray
) -> int:
    """A bit for each link from `start` on whose first point may come within `exposure`.

    Each link's first gap is left in `gaps`.
    """
    held = leading(end - start)
    first = first_gap(key, load_people(graph.adjacency.neighbours, start, held))
    store(gaps, 0, first, leading(WIDTH))
    weights = load(graph.weights, start, held) if len(graph.weights) else pack_of(1.0)
    reach = weights * exposure
    return int(lanes_of(held & ((first <= reach) | (reach >= CELL))))
