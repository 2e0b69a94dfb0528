"""Ring vaccination: the traced, and their contacts, wait for a move to take them."""

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.confinement import notices, trace
from kermack.engines.individual.agents.sets import exclude, include, list_members
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.values import happens, is_aimed_at, is_in_force, overall
from kermack.jit.compiling import kernel
from kermack.sampling.streams import derive


@kernel
def enrol_rings(state: AgentsState) -> float:
    """Round those whose notices come today. Each person accepts or declines once for all."""
    listed = state.memory.listed
    for index in range(len(state.measures)):
        if not is_in_force(state, index, at.RING):
            continue
        measure, key = state.measures[index], derive(state.key, at.ACCEPTING)
        found = list_members(state, notices(state.step), listed)
        for further in range(int(overall(state, measure.rings)) - 1, -1, -1):
            for person in listed[:found]:
                if is_aimed_at(state, index, person) and happens(
                    state, measure.chance, person, key, person
                ):
                    include(state, at.RINGS + index, person)
                if further:
                    trace(state, person, at.NEXT_RING)
            found = list_members(state, at.NEXT_RING, listed)
            for person in listed[:found]:
                exclude(state, at.NEXT_RING, person)
    return 0.0
