"""Exact binomial and Poisson draws for whole arrays, a SIMD vector at a time.

One pass settles what is quick: the zeros of small means, and the large means whose first candidate
passes the squeeze. It packs the rest into two queues, so that the costly work, inversion and the
exact rejection test, runs on full vectors.

A draw depends on its own key and arguments alone. A NaN or infinite mean comes back as it is.
Arrays are contiguous, and `out` shares no memory with the others.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kermack.jit.compiling import inline, routine
from kermack.jit.instructions import fma, from_bits, select, to_bits, unsigned
from kermack.jit.masked import any_of, append, count_of, leading, load, positions, store
from kermack.jit.vectors import WIDTH
from kermack.sampling.fastmath import exp, log1p_positive
from kermack.sampling.rejection import (
    binomial_accepts,
    binomial_candidate,
    poisson_accepts,
    poisson_candidate,
)
from kermack.sampling.streams import uniform

_LARGEST_INVERTED_MEAN = 24.0
_LARGEST_MEAN = 1e32  # beyond it, the standard deviation is below the spacing of floats
_STEPS_BETWEEN_CHECKS = 4
_RECIPROCALS = 1.0 / np.arange(1, 113)  # only rounding in a uniform's last places gets further
_LEAST_MASS = 1e-200  # keeps finished lanes out of subnormal numbers, which are slow

# The scratch array holds the queue of small means in five rows, then that of large ones in four.
# These are flat offsets. An entry's value is its uniform if small and its key if large, then its
# draw; places and keys are stored as their bits.
_BLOCK = 2048
_ROW = _BLOCK + WIDTH + 8
_PLACE, _VALUE, _COUNT, _CHANCE, _MASS, _LARGE = (row * _ROW for row in range(6))


def scratch_for(size: int) -> NDArray[np.float64]:
    """Work space for one thread's calls of up to `size` draws; long ones go a block at a time."""
    return np.zeros((9, _ROW))


@routine
def binomials(keys: Any, counts: Any, chances: Any, out: Any, size: int, scratch: Any) -> None:
    for first in range(0, size, _BLOCK):
        last = min(size, first + _BLOCK)
        _sample(keys, counts, chances, out, first, last, scratch, np.bool_(False))


@routine
def poissons(keys: Any, means: Any, out: Any, size: int, scratch: Any) -> None:
    for first in range(0, size, _BLOCK):
        _sample(keys, means, means, out, first, min(size, first + _BLOCK), scratch, np.bool_(True))


@routine
def _sample(
    keys: Any,
    counts: Any,
    chances: Any,
    out: Any,
    first: int,
    last: int,
    scratch: Any,
    poisson: Any,
) -> None:
    """A Poisson draw goes through as a count, its mean, with a chance of 1."""
    small_end, large_end, flips = np.int64(0), np.int64(_LARGE), False
    for start in range(first, last, WIDTH):
        live = leading(last - start)
        key, n, p = load(keys, start, live), load(counts, start, live), load(chances, start, live)
        flips |= any_of(p > 0.5)
        p = select(poisson, 1.0, select(p > 0.5, 1.0 - p, p))
        mean, u, place = n * p, uniform(key, np.int64(0)), from_bits(positions(start))
        k = select(mean < _LARGEST_MEAN, 0.0, mean)
        small = (mean < _LARGEST_INVERTED_MEAN) & (u > 1.0 - mean)  # P(0) is at least 1 - mean
        large = (mean >= _LARGEST_INVERTED_MEAN) & (mean < _LARGEST_MEAN)
        if any_of(small):
            small_end = _enqueue(scratch, small_end, small, place, u, n, p)
        if any_of(large):
            v = uniform(key, np.int64(1))
            tried, sure = poisson_candidate(n, u, v) if poisson else binomial_candidate(n, p, u, v)
            k = select(large, tried, k)
            large_end = _enqueue(scratch, large_end, large & ~sure, place, from_bits(key), n, p)
        store(out, start, k, live)
    _invert_small(scratch, small_end, poisson)
    _deliver(scratch, small_end, out)
    counter = np.int64(0)
    while large_end > _LARGE:
        waiting = large_end - _LARGE
        large_end = _attempt_large(scratch, large_end, counter, poisson)
        _deliver(scratch, waiting, out)
        counter += 2
    if flips and not poisson:
        for start in range(first, last, WIDTH):
            flipped = load(chances, start, leading(last - start)) > 0.5
            store(out, start, load(counts, start, flipped) - load(out, start, flipped), flipped)


@inline
def _enqueue(scratch: Any, end: Any, mask: Any, place: Any, value: Any, n: Any, p: Any) -> Any:
    append(scratch, end + _PLACE, place, mask)
    append(scratch, end + _VALUE, value, mask)
    append(scratch, end + _COUNT, n, mask)
    append(scratch, end + _CHANCE, p, mask)
    return end + count_of(mask)


@inline
def _deliver(scratch: Any, end: Any, out: Any) -> None:
    places, values = scratch[0], scratch[1]
    for entry in range(unsigned(end)):
        out[unsigned(to_bits(places[entry]))] = values[entry]


@inline
def _invert_small(scratch: Any, end: Any, poisson: Any) -> None:
    """Search up from zero, where P(k) / P(k - 1) = scale / k - offset."""
    # A loop of its own, so that its long chains of arithmetic overlap.
    for start in range(0, end, WIDTH):
        live = leading(end - start)
        n, p = load(scratch, start + _COUNT, live), load(scratch, start + _CHANCE, live)
        store(scratch, start + _MASS, exp(-n if poisson else n * log1p_positive(-p)), live)
        store(scratch, start + _CHANCE, select(poisson, 0.0, p / (1.0 - p)), live)
    for start in range(0, end, WIDTH):
        live = leading(end - start)
        u, mass = load(scratch, start + _VALUE, live), load(scratch, start + _MASS, live)
        n, offset = load(scratch, start + _COUNT, live), load(scratch, start + _CHANCE, live)
        scale, k = select(poisson, n, fma(n, offset, offset)), 0.0 * u
        for done in range(0, len(_RECIPROCALS), _STEPS_BETWEEN_CHECKS):
            for step in range(_STEPS_BETWEEN_CHECKS):
                u = u - mass
                k = select(u > 0.0, k + 1.0, k)
                mass = fma(mass, fma(scale, _RECIPROCALS[done + step], -offset), _LEAST_MASS)
            if not any_of(u > 0.0):
                break
        store(scratch, start + _VALUE, select(poisson, k, select(k > n, n, k)), live)


@inline
def _attempt_large(scratch: Any, end: Any, counter: Any, poisson: Any) -> Any:
    """Put every candidate in the small queue, to be delivered, and keep the rejected entries."""
    kept_end = np.int64(_LARGE)
    for start in range(_LARGE, end, WIDTH):
        live = leading(end - start)
        place, key = load(scratch, start + _PLACE, live), load(scratch, start + _VALUE, live)
        n, p = load(scratch, start + _COUNT, live), load(scratch, start + _CHANCE, live)
        u, v = uniform(to_bits(key), counter), uniform(to_bits(key), counter + 1)
        if poisson:
            k, _ = poisson_candidate(n, u, v)
            accepted = poisson_accepts(n, u, v, k)
        else:
            k, _ = binomial_candidate(n, p, u, v)
            accepted = binomial_accepts(n, p, u, v, k)
        store(scratch, start - _LARGE + _PLACE, place, live)
        store(scratch, start - _LARGE + _VALUE, k, live)
        kept_end = _enqueue(scratch, kept_end, live & ~accepted, place, key, n, p)
    return kept_end
