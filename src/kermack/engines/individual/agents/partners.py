"""A day's partnerships."""

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.contact_reduction import reduction_of
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.transmission import strike
from kermack.engines.individual.agents.values import highest
from kermack.engines.individual.partnerships.state import first_link, form_next
from kermack.jit.compiling import inline, kernel
from kermack.jit.instructions import to_bits
from kermack.jit.references import forward
from kermack.jit.structs import Row
from kermack.sampling.streams import derive, uniform


@kernel
def form_partnerships(given: AgentsState) -> float:
    """Those of the day that is starting. Old ones are kept for as long as tracing looks back."""
    state: AgentsState = forward(given)
    partners, days = state.partners, 0.0
    for measure in state.measures:
        if measure.kind == at.TRACING:
            days = max(days, highest(state, measure.window, -1))
    partners.memory, partners.ledger[0].now = (1.0 + days) * state.dt, (state.step + 1) * state.dt
    while form_next(partners, state.run, partners.ledger[0].now) >= 0:
        pass
    return 0.0


@inline
def share_of_day(state: AgentsState, link: Row) -> float:
    start, end = link.start / state.dt - state.step, link.end / state.dt - state.step
    return float(max(min(end, 1.0) - max(start, 0.0), 0.0))


@kernel
def meet_partners(given: AgentsState, count: int, layer: int) -> float:
    state: AgentsState = forward(given)
    partners, today = state.partners, state.memory.today[layer]
    for source in state.memory.sources[:count]:
        person, transition, key = source.person, source.transition, derive(source.key, today.tag)
        exposure = source.strength * today.scale
        if today.is_reduced:
            exposure *= reduction_of(state, layer, person, -1)
        link = first_link(partners, state.run, person, layer, partners.ledger[0].now)
        while link >= 0:
            own = partners.links[link]
            if state.memory.compartment[own.partner] == state.model.transitions[transition].source:
                u, share = uniform(derive(key, to_bits(own.start)), 0), share_of_day(state, own)
                strike(state, transition, layer, person, own.partner, exposure * share, u)
            link = own.next
    return 0.0
