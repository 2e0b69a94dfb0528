"""Sets of people as bits. Listing one in order takes the day's work through memory end to end."""

import numpy as np

from kermack.jit.bits import lowest_bit
from kermack.jit.compiling import inline, routine
from kermack.jit.references import Ref


@inline
def include(w: Ref, which: int, person: int) -> None:
    w.state.sets[which, person >> 6] |= 1 << (person & 63)


@inline
def exclude(w: Ref, which: int, person: int) -> None:
    w.state.sets[which, person >> 6] &= ~(1 << (person & 63))


@inline
def holds(w: Ref, which: int, person: int) -> bool:
    return bool(w.state.sets[which, person >> 6] >> (person & 63) & 1)


@routine
def list_members(w: Ref, which: int, people: np.ndarray) -> int:
    """Write them at the start of `people`, and count them."""
    count = 0
    for index in range((w.size + 63) >> 6):
        word = w.state.sets[which, index]
        while word:
            people[count] = 64 * index + lowest_bit(word)
            word &= word - 1
            count += 1
    return count
