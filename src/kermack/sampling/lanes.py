"""Exact binomial and Poisson draws for whole arrays, a SIMD vector at a time.

Each draw is the quantile of one uniform, so runs that share their uniforms stay close. One pass
settles what is quick: the zeros of small means, and nearly all large ones. It packs the other small
means into a queue, so that their search runs on full vectors.

A NaN or infinite mean comes back as it is. Arrays are contiguous and hold whole vectors, and `out`
shares no memory with the others.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kermack.jit.compiling import inline, outline, routine
from kermack.jit.instructions import fma, from_bits, select, to_bits, unsigned
from kermack.jit.masked import any_of, append, count_of, leading, load, positions, store
from kermack.jit.packs import pack_of
from kermack.jit.vectors import WIDTH
from kermack.sampling.fastmath import exp, log1p_positive
from kermack.sampling.quantiles import SMALLEST_MEAN, count_bounds, normal_quantiles, searched_count

_LARGEST_MEAN = 1e32  # beyond it, the standard deviation is below the spacing of floats
_STEPS_BETWEEN_CHECKS = 4
_RECIPROCALS = 1.0 / np.arange(1, 49)  # only rounding in a uniform's last places gets further
_LEAST_MASS = 1e-200  # keeps finished lanes out of subnormal numbers, which are slow
_UNSURE = -1.0

# Flat offsets of the queue's rows. An entry's value is its uniform and then its draw, and its place
# is stored as bits.
_BLOCK = 1024
_ROW = _BLOCK + WIDTH + 8
_PLACE, _VALUE, _COUNT, _CHANCE, _MASS = (row * _ROW for row in range(5))


def new_queue() -> NDArray[np.float64]:
    """Work space for one thread's calls; long ones go a block at a time."""
    return np.zeros((5, _ROW))


@routine
def draw_counts(
    uniforms: Any, counts: Any, chances: Any, out: Any, size: int, queue: Any, poisson: Any
) -> None:
    """Binomials, or with `poisson` draws whose means are the `chances`."""
    whole = leading(WIDTH)
    for first in range(0, size, _BLOCK):
        last, end, flips = min(size, first + _BLOCK), np.int64(0), False
        for start in range(first, last, WIDTH):
            u, p = load(uniforms, start, whole), load(chances, start, whole)
            n = mean = p
            if poisson:
                p = pack_of(0.0)
            else:
                if any_of(p > 0.5):
                    u, p, flips = select(p > 0.5, 1.0 - u, u), select(p > 0.5, 1.0 - p, p), True
                n = load(counts, start, whole)
                mean = n * p
            k = select(mean < _LARGEST_MEAN, 0.0, mean)
            small = (mean < SMALLEST_MEAN) & (u > 1.0 - mean)  # P(0) is at least 1 - mean
            if any_of(small):
                append(queue, end + _PLACE, from_bits(positions(start)), small)
                append(queue, end + _VALUE, u, small)
                append(queue, end + _COUNT, n, small)
                append(queue, end + _CHANCE, p, small)
                end += count_of(small)
            is_sure = True
            if any_of(mean >= SMALLEST_MEAN):
                least, most = count_bounds(normal_quantiles(u), mean, p)
                found = select(least == most, least, _UNSURE)
                k = select(mean < SMALLEST_MEAN, k, select(mean < _LARGEST_MEAN, found, k))
                is_sure = not any_of(k < 0.0)
            store(out, start, k, whole)
            if not is_sure:
                _search_unsure(uniforms, counts, chances, out, start, poisson)
        _search_small(queue, end, poisson)
        places, values = queue[0], queue[1]
        for entry in range(unsigned(end)):
            out[unsigned(to_bits(places[entry]))] = values[entry]
        if flips:
            for start in range(first, last, WIDTH):
                k, n = load(out, start, whole), load(counts, start, whole)
                store(out, start, select(load(chances, start, whole) > 0.5, n - k, k), whole)


@outline
def _search_unsure(
    uniforms: Any, counts: Any, chances: Any, out: Any, start: int, poisson: Any
) -> None:
    for i in range(start, start + WIDTH):
        if out[i] == _UNSURE:
            u, p = uniforms[i], chances[i]
            mean, scale, offset = p, p, 0.0
            if not poisson:
                u, p = (1.0 - u, 1.0 - p) if p > 0.5 else (u, p)
                mean, offset = counts[i] * p, p / (1.0 - p)
                scale = fma(counts[i], offset, offset)
            count = searched_count(u, mean, scale, offset)
            out[i] = count if poisson else min(count, counts[i])


@inline
def _search_small(queue: Any, end: Any, poisson: Any) -> None:
    """Up from zero, where P(k) / P(k - 1) = scale / k - offset."""
    whole = leading(WIDTH)
    for row in _VALUE, _COUNT, _CHANCE:
        store(queue, end + row, pack_of(0.0), whole)
    # A loop of its own, so that its long chains of arithmetic overlap.
    for start in range(0, end, WIDTH):
        n, p = load(queue, start + _COUNT, whole), load(queue, start + _CHANCE, whole)
        store(queue, start + _MASS, exp(-n if poisson else n * log1p_positive(-p)), whole)
        store(queue, start + _CHANCE, p / (1.0 - p), whole)
    for start in range(0, end, WIDTH):
        u, mass = load(queue, start + _VALUE, whole), load(queue, start + _MASS, whole)
        n, offset = load(queue, start + _COUNT, whole), load(queue, start + _CHANCE, whole)
        scale, k = n if poisson else fma(n, offset, offset), pack_of(0.0)
        for done in range(0, len(_RECIPROCALS), _STEPS_BETWEEN_CHECKS):
            for step in range(_STEPS_BETWEEN_CHECKS):
                u = u - mass
                k = k + select(u > 0.0, 1.0, 0.0)
                mass = fma(mass, fma(scale, _RECIPROCALS[done + step], -offset), _LEAST_MASS)
            if not any_of(u > 0.0):
                break
        store(queue, start + _VALUE, k if poisson else select(k > n, n, k), whole)
