"""What is left of a contact after masks, distancing, confinement and the target's own rate."""

from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.values import follows, value
from kermack.jit.compiling import inline, routine
from kermack.jit.structs import Row


@routine
def reduction_of(state: AgentsState, layer: int, source: int, target: int) -> float:
    """What masks and the like leave of a contact: on the source's side if `target` is -1."""
    contacts, left = state.contacts, 1.0
    person = source if target < 0 else target
    for index in range(
        contacts.layers[layer].first_reduction, contacts.layers[layer].end_reduction
    ):
        reduction = contacts.reductions[index]
        if reduction.measure < 0 or follows(state, reduction.measure, person):
            if target < 0:
                left *= value(state, reduction.outward, person)
            elif not (reduction.once and follows(state, reduction.measure, source)):
                left *= value(state, reduction.inward, person)
    return left


@inline
def infectiousness(state: AgentsState, layer: int, source: Row) -> float:
    """What a SOURCE brings to each of today's contacts in a layer."""
    exposure = source.strength * state.memory.today[layer].scale
    if state.memory.today[layer].is_reduced:
        exposure *= reduction_of(state, layer, source.person, -1)
    return float(exposure)


@inline
def susceptibility(
    state: AgentsState, transition: int, layer: int, source: int, target: int
) -> float:
    rate = value(state, state.model.transitions[transition].first, target)
    rate *= state.memory.people[target].freedom
    if state.memory.today[layer].is_reduced:
        rate *= reduction_of(state, layer, source, target)
    return float(rate)
