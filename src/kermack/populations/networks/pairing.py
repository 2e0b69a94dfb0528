"""Random simple graphs with given degrees: pair the links' ends, then swap away the faults."""

import numpy as np

from kermack.populations.links import LOW_HALF, pack, starts_of_runs
from kermack.populations.networks.kernels import shuffle
from kermack.sampling.streams import stream_keys

_WORK = 3e8  # rounds of repair × links


def pair_degrees(key: np.uint64, degrees: np.ndarray) -> tuple[np.ndarray, int]:
    """Distinct packed pairs, and how many links found no place."""
    ends = np.repeat(np.arange(len(degrees), dtype=np.int32), degrees)
    shuffle(key, ends)
    pairs = ends.view(np.int64)  # packed in place, to hold ten million nodes' links only once
    for start in range(0, len(pairs), 2**20):
        part = pairs[start : start + 2**20]
        part[:] = _unordered(part >> 32, part & LOW_HALF)
    pairs.sort()
    faulty = _faults(pairs)
    for attempt in range(int(np.clip(_WORK / max(len(pairs), 1), 30, 500))):
        if not len(faulty):
            return pairs, 0
        _swap(pairs, faulty, stream_keys(int(key) ^ attempt, np.arange(len(faulty))))
        pairs.sort(kind="stable")  # which is linear on what is nearly sorted
        faulty = _faults(pairs)
    return np.delete(pairs, faulty), len(faulty)


def _unordered(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return pack(np.minimum(a, b), np.maximum(a, b))


def _faults(pairs: np.ndarray) -> np.ndarray:
    """The positions of self-loops and of repeats."""
    halves = pairs.view(np.int32)
    return np.flatnonzero((halves[::2] == halves[1::2]) | ~starts_of_runs(pairs))


def _swap(pairs: np.ndarray, faulty: np.ndarray, random: np.ndarray) -> None:
    """Exchange an end of each faulty link with one of a random link's, unless both get worse."""
    partner = ((random >> np.uint64(1)) % np.uint64(len(pairs))).astype(np.int64)
    flipped = (random & np.uint64(1)).astype(bool)
    a, b = pairs[faulty] >> 32, pairs[faulty] & LOW_HALF
    c, d = pairs[partner] >> 32, pairs[partner] & LOW_HALF
    first = _unordered(a, np.where(flipped, d, c))
    second = _unordered(b, np.where(flipped, c, d))
    helpful = np.flatnonzero(_is_new(pairs, first) | _is_new(pairs, second))
    touched = np.column_stack([faulty[helpful], partner[helpful]]).ravel()
    is_first_use = np.zeros(len(touched), dtype=bool)
    is_first_use[np.unique(touched, return_index=True)[1]] = True
    chosen = helpful[is_first_use.reshape(-1, 2).all(axis=1)]
    pairs[faulty[chosen]], pairs[partner[chosen]] = first[chosen], second[chosen]


def _is_new(pairs: np.ndarray, proposed: np.ndarray) -> np.ndarray:
    nearest = pairs[np.minimum(np.searchsorted(pairs, proposed), len(pairs) - 1)]
    return (nearest != proposed) & (proposed >> 32 != proposed & LOW_HALF)
