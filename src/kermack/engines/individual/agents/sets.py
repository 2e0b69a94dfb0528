"""Sets of people as bits. Listing one in order takes the day's work through memory end to end."""

import numpy as np

from kermack.engines.individual.agents.state import AgentsState
from kermack.jit.bits import lowest_bit
from kermack.jit.compiling import inline, routine


@inline
def include(state: AgentsState, which: int, person: int) -> None:
    state.memory.sets[which, person >> 6] |= 1 << (person & 63)


@inline
def exclude(state: AgentsState, which: int, person: int) -> None:
    state.memory.sets[which, person >> 6] &= ~(1 << (person & 63))


@inline
def holds(state: AgentsState, which: int, person: int) -> bool:
    return bool(state.memory.sets[which, person >> 6] >> (person & 63) & 1)


@routine
def list_members(state: AgentsState, which: int, people: np.ndarray) -> int:
    """Write them at the start of `people`, and count them."""
    count = 0
    for index in range((state.size + 63) >> 6):
        word = state.memory.sets[which, index]
        while word:
            people[count] = 64 * index + lowest_bit(word)
            word &= word - 1
            count += 1
    return count
