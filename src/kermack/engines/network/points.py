"""Poisson processes that are fixed by a key, and can be read from any time on.

Since reading one changes nothing, an engine may skip the points that cannot matter, or drop its
queue and fill it again, and the run stays the same.
"""

import math

import numpy as np

from kermack.compiling import inline
from kermack.sampling.fastmath import log_positive
from kermack.sampling.instructions import floor
from kermack.sampling.streams import Key, bits, uniform

_CELL = 4.0  # the process starts afresh after this many expected points
_COUNTERS_A_CELL = 64
_RESOLUTION = 2.0**-48


@inline
def least_gap(key: Key) -> float:
    """A uniform number that the first point, at rate 1, cannot come before."""
    return (np.int64(key >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def next_point(key: Key, rate: float, origin: float, after: float, end: float) -> tuple[float, int]:
    """The time and the number of the first point in (after, end], or infinity."""
    if not rate > 0.0:
        return math.inf, 0
    if after * rate * _RESOLUTION > 1.0:  # the points are closer than the clock can tell
        time = after * (1.0 + _RESOLUTION)
        return time if time <= end else math.inf, 0
    cell = floor((after - origin) * rate / _CELL)
    position, number = cell * _CELL, int(cell) * _COUNTERS_A_CELL
    while True:
        position -= log_positive(uniform(key, number) if number else 1.0 - least_gap(key))
        edge = (cell + 1.0) * _CELL
        time = origin + min(position, edge) / rate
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
def mark_of(key: Key, number: int) -> int:
    """32 random bits that belong to a point, for thinning it."""
    return np.int64(bits(key, -2 - number) >> np.uint64(32))  # type: ignore[return-value]


@inline
def height(mark: int) -> float:
    return (mark + 0.5) * 2.0**-32
