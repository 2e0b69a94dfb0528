"""Random daily contacts between groups, in the places where people spend the day.

A source's contacts are drawn among all the seats of a group's home. Those that are vacant
simply catch nothing, so the living meet the hazard that the compartment engines give them.
"""

from kermack.engines.individual.agents.contact_reduction import infectiousness, susceptibility
from kermack.engines.individual.agents.progression import propose_today
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.values import group_of, in_cell, is_feasible
from kermack.engines.individual.roster import NOBODY, random_member
from kermack.jit.compiling import is_set, kernel, routine
from kermack.sampling.fastmath import log_positive
from kermack.sampling.streams import Key, derive, uniform

_SEATS, _PEOPLE = 0, 1
_THERE, _AWAY = 0, 1


@kernel
def count_contacts(state: AgentsState) -> float:
    """Work out how many people a source of each group reaches today, in each layer."""
    mixing, memory = state.mixing, state.memory
    bands, homes, cells = mixing.matrices.shape[1], len(memory.crowds), state.evaluator.bands
    for home in range(homes):
        memory.crowds[home, _SEATS] = memory.crowds[home, _PEOPLE] = 0.0
    for home in range(homes):
        there = away = staying = going = 0.0
        for group in range(home, len(memory.away), homes):
            share = memory.away[group] = in_cell(state, mixing.away, group * cells)
            people = memory.registers[state.evaluator.size, group * cells]
            there, away = max(there, 1.0 - share), max(away, share)
            staying, going = staying + (1.0 - share) * people, going + share * people
        memory.spent[home, _THERE], memory.spent[home, _AWAY] = there, away
        (place, band), seats = divmod(home, bands), state.graph.roster.sizes[home]
        memory.crowds[home, _SEATS] += there * seats
        memory.crowds[home, _PEOPLE] += staying
        for trip in range(mixing.trips[place], mixing.trips[place + 1]):
            visited = mixing.destinations[trip] * bands + band
            memory.crowds[visited, _SEATS] += away * mixing.shares[trip] * seats
            memory.crowds[visited, _PEOPLE] += going * mixing.shares[trip]
    for layer in range(len(mixing.matrices)):
        for home in range(homes):
            band, total = home % bands, 0.0
            for met in range(bands):
                seats = memory.crowds[home - band + met, _SEATS]
                total += mixing.matrices[layer, met, band] * seats
            crowd = 1.0 if mixing.density else memory.crowds[home, _PEOPLE]
            memory.reach[layer, home] = total / crowd if crowd > 0.0 else 0.0
        for group in range(len(memory.away)):
            place, band = divmod(group % homes, bands)
            total = (1.0 - memory.away[group]) * memory.reach[layer, group % homes]
            for trip in range(mixing.trips[place], mixing.trips[place + 1]):
                visited = mixing.destinations[trip] * bands + band
                total += memory.away[group] * mixing.shares[trip] * memory.reach[layer, visited]
            memory.exposure[layer, group] = total
    return 0.0


@routine
def _random_contact(state: AgentsState, layer: int, group: int, key: Key) -> int:
    """Draw where a source of this group is, the band that they meet, its home, and a person.

    Each search keeps the last choice that has any weight, so rounding cannot take it past the end.
    """
    mixing, memory = state.mixing, state.memory
    bands = mixing.matrices.shape[1]
    sizes = state.graph.roster.sizes
    home, band = divmod(group % len(sizes), bands)
    place = home
    left = (
        uniform(key, 0) * memory.exposure[layer, group]
        - (1.0 - memory.away[group]) * memory.reach[layer, group % len(sizes)]
    )
    for trip in range(mixing.trips[home], mixing.trips[home + 1]):
        there = int(mixing.destinations[trip])
        weight = (
            memory.away[group] * mixing.shares[trip] * memory.reach[layer, there * bands + band]
        )
        if left >= 0.0 and weight > 0.0:
            place, left = there, left - weight
    here = place * bands + band
    left = (
        uniform(key, 1)
        * memory.reach[layer, here]
        * (1.0 if mixing.density else memory.crowds[here, _PEOPLE])
    )
    met = 0
    for other in range(bands):
        weight = mixing.matrices[layer, other, band] * memory.crowds[place * bands + other, _SEATS]
        if left >= 0.0 and weight > 0.0:
            met, left = other, left - weight
    chosen = place * bands + met
    left = (
        uniform(key, 2) * memory.crowds[chosen, _SEATS]
        - memory.spent[chosen, _THERE] * sizes[chosen]
    )
    for visit in range(mixing.visits[place], mixing.visits[place + 1]):
        visitors = mixing.origins[visit] * bands + met
        weight = memory.spent[visitors, _AWAY] * mixing.visit_shares[visit] * sizes[visitors]
        if left >= 0.0 and weight > 0.0:
            chosen, left = visitors, left - weight
    person = random_member(state.graph.roster, chosen, key, 3)
    if person < 0 or len(sizes) == len(memory.away):
        return person
    away, is_visiting = memory.away[group_of(state, person)], chosen != place * bands + met
    share = away if is_visiting else 1.0 - away  # their stratum's may be less than the largest
    return person if uniform(key, 5) * memory.spent[chosen, int(is_visiting)] < share else NOBODY


@kernel
def meet_at_random(state: AgentsState, position: int, layer: int) -> float:
    """A Poisson process over the day at the highest possible rate, thinned to each person's own."""
    memory, today, own = state.memory, state.memory.today[layer], state.memory.sources[position]
    source, transition, key = own.person, own.transition, derive(own.key, today.tag)
    group, exposure = group_of(state, source), infectiousness(state, layer, own)
    most = today.ceiling * memory.bounds[transition]
    expected = exposure * most * memory.exposure[layer, group]
    if 1.0 - uniform(key, 0) >= expected or not is_feasible(state, expected):
        return 0.0
    turn, spent = 0, -log_positive(uniform(key, 0))
    while spent < expected and not is_set(state.run.cancel):
        meeting = derive(key, turn)
        target = _random_contact(state, layer, group, meeting)
        at_risk = state.model.transitions[transition].source
        is_at_risk = target >= 0 and memory.compartment[target] == at_risk
        level = uniform(meeting, 4) * most
        if is_at_risk and level < susceptibility(state, transition, layer, source, target):
            propose_today(state, target, spent / expected, transition, source, layer)
        turn += 1
        spent -= log_positive(uniform(key, turn))
    return 0.0
