"""Counter-based random numbers: each is a pure function of a 64-bit key and a counter.

A key's numbers are the SplitMix64 sequence that starts from it. Child keys come from a second
mixer, Evensen's Moremur, so that they are unrelated to their parent's numbers.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kermack.jit.compiling import inline
from kermack.jit.instructions import from_bits, high_product, unsigned

# Inside kernels, keys are uint64, and counters and tags are integers of any width.
Key = Any
Integer = Any

_COUNTER_STEP = np.uint64(0x9E3779B97F4A7C15)
_TAG_STEP = np.uint64(0xD1B54A32D192ED03)
_ROOT = np.uint64(0x243F6A8885A308D3)
_BITS_OF_ONE = np.uint64(0x3FF0000000000000)
_JUST_BELOW_ONE = 1.0 - 2.0**-53


def _child(key: Key, tag: Integer) -> Key:
    word = np.uint64(key) + np.uint64(tag) * _TAG_STEP + _TAG_STEP
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x3C79AC492BA7B653)
    word = (word ^ (word >> np.uint64(33))) * np.uint64(0x1C69B3F74AC4AE35)
    return word ^ (word >> np.uint64(27))


derive = inline(_child)
"""The key of a person, link end, purpose or occurrence within `key`. The order of tags matters."""


@inline
def stream_key(seed: Integer, run: Integer) -> Key:
    return derive(derive(_ROOT, seed), run)


def stream_keys(seed: int, runs: ArrayLike) -> NDArray[np.uint64]:
    """`stream_key` for an array of runs, without compiling."""
    return child_keys(child_keys(_ROOT, seed), np.asarray(runs).astype(np.uint64))


def child_keys(keys: Key, tags: Integer) -> NDArray[np.uint64]:
    """`derive` for arrays, without compiling."""
    with np.errstate(over="ignore"):
        return _child(keys, tags)


def as_uniform(keys: NDArray[np.uint64]) -> NDArray[np.float64]:
    """One number between 0 and 1, and never either, from each of some keys."""
    return ((keys >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def bits(key: Key, counter: Integer) -> Key:
    word = unsigned(key) + unsigned(counter) * _COUNTER_STEP + _COUNTER_STEP
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def uniform(key: Key, counter: Integer) -> float:
    """An odd multiple of 2**-53, so never 0 or 1."""
    return from_bits((bits(key, counter) >> np.uint64(12)) | _BITS_OF_ONE) - _JUST_BELOW_ONE


@inline
def below(key: Key, counter: Integer, n: Integer) -> int:
    """One of 0 to n - 1, each with a chance within 2**-64 of 1 / n.

    It is an int64, because Numba makes a float of a uint64 plus a signed integer.
    """
    return high_product(bits(key, counter), n)
