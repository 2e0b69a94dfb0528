"""Poisson processes that are fixed by a key, and can be read from any time on.

Since reading one changes nothing, an engine may skip the points that cannot matter, or drop its
queue and fill it again, and the run stays the same.
"""

import math
from typing import Any

import numpy as np

from kermack.engines.individual.graph import Graph
from kermack.jit.bits import lanes_of, load_people
from kermack.jit.compiling import inline
from kermack.jit.instructions import floor, fma, to_bits
from kermack.jit.masked import leading, load, store
from kermack.jit.packs import pack_of
from kermack.jit.structs import Struct
from kermack.jit.vectors import WIDTH
from kermack.sampling.fastmath import log_positive
from kermack.sampling.streams import Key, bits, derive, uniform

CELL = 4.0  # the process starts afresh after this many expected points
_COUNTERS_A_CELL = 64
_RESOLUTION = 2.0**-48


class Process(Struct):
    """Many that share a key can be screened at once, by their `least_gap`."""

    key: Key
    name: int
    rate: float


@inline
def first_gap(key: Key, name: Any) -> Any:
    """At rate 1, for one name or a vector of them."""
    return -log_positive(uniform(key, name))


@inline
def least_gap(key: Key, name: Any) -> Any:
    """A bound below `first_gap`, and known much sooner: three terms of its series."""
    rest = 1.0 - uniform(key, name)
    return rest * fma(rest, fma(rest, 1 / 3, 0.5), 1.0)


@inline
def likely_links(
    graph: Graph, key: Key, start: int, end: int, exposure: float, gaps: np.ndarray
) -> int:
    """A bit for each of a SIMD vector of links whose first point may come within `exposure`.

    Each link's first gap is left in `gaps`.
    """
    held = leading(end - start)
    names = load_people(graph.adjacency.neighbours, start, held)
    weights = load(graph.weights, start, held) if len(graph.weights) else pack_of(1.0)
    likely = lanes_of(held & (least_gap(key, names) <= weights * exposure))
    store(gaps, 0, first_gap(key, names), leading(WIDTH))
    return int(likely)


@inline
def strip_of(key: Key, name: int, strip: int, base: float, ceiling: float, scale: float) -> Process:
    """Strip 0 runs at the base. Strip 1 is an independent process for each size of surplus."""
    if strip:
        return Process(derive(key, to_bits(ceiling - base)), name, (ceiling - base) * scale)
    return Process(key, name, base * scale)


@inline
def next_point(
    process: Process, origin: float, after: float, end: float, gap: float
) -> tuple[float, int]:
    """The time and the number of the first point in (after, end], or infinity.

    `gap` is the `first_gap`, or 0 if the caller does not have it.
    """
    key, name, rate = process.key, process.name, process.rate
    if not rate > 0.0:
        return math.inf, 0
    if after * rate * _RESOLUTION > 1.0:  # the points are closer than the clock can tell
        time = after * (1.0 + _RESOLUTION)
        return time if time <= end else math.inf, 0
    mean, cell = 1.0 / rate, floor((after - origin) * rate / CELL)
    position, number = cell * CELL, int(cell) * _COUNTERS_A_CELL
    while True:
        if number or not gap:
            gap = first_gap(derive(key, name) if number else key, number or name)
        position += gap
        edge = (cell + 1.0) * CELL
        time = origin + min(position, edge) * mean
        if time > end:
            return math.inf, 0
        if position >= edge:
            cell += 1.0
            position, number = edge, int(cell) * _COUNTERS_A_CELL
        elif time > after:
            return time, number
        else:
            number += 1


@inline
def mark_of(process: Process, number: int) -> int:
    """32 random bits that belong to a point, for thinning it."""
    return np.int64(bits(derive(process.key, process.name), -2 - number) >> np.uint64(32))  # type: ignore[return-value]


@inline
def height(mark: int) -> float:
    return (mark + 0.5) * 2.0**-32
