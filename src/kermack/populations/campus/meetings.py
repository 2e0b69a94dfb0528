"""Links between people who meet: everyone with everyone, or each with the nearest seats."""

import math
import zlib
from collections.abc import Iterator

import numpy as np

from kermack.populations.population import Links

EVERY_DAY = 127
_DAY_BITS, _PERSON_BITS = 7, 28
_CHUNK = 2**21


def chance_for(seed: int, purpose: str) -> np.random.Generator:
    """A generator of its own for each purpose, so that changing one layer leaves the others."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def shuffled_within(meeting: np.ndarray, chance: np.random.Generator) -> np.ndarray:
    """An order of the rows that is by meeting, and at random within each."""
    return np.argsort(meeting + chance.random(len(meeting)))


def link_count(meeting: np.ndarray, neighbours: int | None) -> int:
    sizes = np.bincount(meeting)
    return int((sizes * np.minimum(sizes - 1, neighbours or sizes)).sum()) // 2


def seat_steps(size: int, neighbours: int | None) -> np.ndarray:
    """How far along the seats each of a person's neighbours sits.

    The seats fill a square room row by row and wrap round at its edges, so that everybody has the
    same number of neighbours: first the eight around them, then the next nearest.
    """
    if neighbours is None or size <= neighbours + 1:
        return np.arange(1, size)
    width = math.ceil(math.sqrt(size))
    rows, columns = np.mgrid[0 : width + 1, -width : width + 1].reshape(2, -1)
    steps = (rows * width + columns)[np.argsort(rows**2 + columns**2, kind="stable")] % size
    steps = np.minimum(steps, size - steps)
    nearest = list(dict.fromkeys(steps[(steps > 0) & (2 * steps < size)].tolist()))
    ahead = np.array(nearest[: neighbours // 2])
    return np.concatenate([ahead, size - ahead])


def meeting_links(
    size: int,
    person: np.ndarray,
    meeting: np.ndarray,
    neighbours: int | None = None,
    weekdays: np.ndarray | None = None,
) -> Links:
    """A layer from rows sorted by meeting, and then by seat. `weekdays` has one entry a meeting.

    Two people who are neighbours in several meetings have a link for each.
    """
    packed, filled = np.empty(2 * link_count(meeting, neighbours), np.int64), 0
    for chosen, seated in _by_size(person, meeting):
        rows = seated << (_PERSON_BITS + _DAY_BITS)
        rows |= EVERY_DAY if weekdays is None else weekdays[chosen, None]
        for step in seat_steps(seated.shape[1], neighbours):
            links = rows | np.roll(seated, step, axis=1) << _DAY_BITS
            packed[filled : filled + links.size] = links.ravel()
            filled += links.size
    packed.sort()
    firsts = np.arange(size + 1, dtype=np.int64) << (_PERSON_BITS + _DAY_BITS)
    offsets = np.searchsorted(packed, firsts).astype(np.int64)
    days = None if weekdays is None else packed.astype(np.uint8) & EVERY_DAY
    packed >>= _DAY_BITS
    packed &= 2**_PERSON_BITS - 1
    return Links(offsets, packed.astype(np.int32), weekdays=days)


def _by_size(person: np.ndarray, meeting: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Meetings of one size, with their people as [meeting, seat]."""
    sizes = np.bincount(meeting)
    firsts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 1]):
        alike = np.flatnonzero(sizes == size)
        for chosen in np.array_split(alike, min(len(alike), 1 + len(alike) * size // _CHUNK)):
            yield chosen, person[firsts[chosen, None] + np.arange(size)].astype(np.int64)
