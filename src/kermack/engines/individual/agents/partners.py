"""A day's partnerships."""

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.contact_reduction import infectiousness
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.transmission import make_contact
from kermack.engines.individual.agents.values import highest
from kermack.engines.individual.partnerships.state import fetch_links, form_next, watched_row
from kermack.jit.compiling import inline, kernel
from kermack.jit.instructions import to_bits
from kermack.jit.structs import Row
from kermack.sampling.fastmath import log1p_positive
from kermack.sampling.streams import derive, uniform

_AHEAD = 8  # sources whose links are fetched before they are needed


@kernel
def form_partnerships(state: AgentsState) -> float:
    """Those of the day that is starting. Old ones are kept for as long as tracing looks back."""
    partners, days = state.partners, 0.0
    for measure in state.measures:
        if measure.kind == at.TRACING:
            days = max(days, highest(state, measure.window, -1))
    partners.memory, partners.now[0] = (1.0 + days) * state.dt, (state.step + 1) * state.dt
    while form_next(partners, state.run, partners.now[0]):
        pass
    return 0.0


@inline
def share_of_day(state: AgentsState, link: Row) -> float:
    end = link.end - state.step * state.dt
    return float(max(min(end, state.dt) - max(end - link.length, 0.0), 0.0) / state.dt)


@kernel
def meet_partners(state: AgentsState, count: int, layer: int) -> float:
    partners, today = state.partners, state.memory.today[layer]
    for position in range(count):
        fetch_links(partners, state.memory.sources[min(position + _AHEAD, count - 1)].person, layer)
        source = state.memory.sources[position]
        person, transition, key = source.person, source.transition, derive(source.key, today.tag)
        exposure = infectiousness(state, layer, source)
        most = exposure * today.ceiling * state.memory.bounds[transition]
        at_risk = state.model.transitions[transition].source
        row = watched_row(partners, state.run, person, layer)
        for link in partners.links[row, : partners.counts[row]]:
            other, u = link.partner, uniform(key, to_bits(link.end) + link.partner)
            if u < most and state.memory.compartment[other] == at_risk:
                shared, threshold = exposure * share_of_day(state, link), -log1p_positive(-u)
                make_contact(state, transition, layer, person, other, shared, threshold)
    return 0.0
