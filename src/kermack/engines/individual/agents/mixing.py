"""Random daily contacts between groups, in the places where people spend the day.

A source's contacts are drawn among everyone who has ever been in a group. Those who have left
simply catch nothing, so the living meet the hazard that the compartment engines give them.
"""

from kermack.engines.individual.agents.contact_reduction import reduction_of, susceptibility
from kermack.engines.individual.agents.progression import propose_today
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.values import group_of, in_cell, is_feasible
from kermack.engines.individual.placing import member
from kermack.jit.compiling import inline, is_set, kernel, routine
from kermack.jit.references import forward
from kermack.sampling.fastmath import log_positive
from kermack.sampling.streams import Key, below, derive, uniform

_EVER, _NOW = 0, 1


@kernel
def survey(given: AgentsState) -> float:
    """Work out how many people a source of each group reaches today, in each layer."""
    state: AgentsState = forward(given)
    mixing, memory = state.mixing, state.memory
    bands, groups = mixing.matrices.shape[1], len(memory.away)
    for group in range(groups):
        memory.crowds[group, _EVER] = memory.crowds[group, _NOW] = 0.0
    for group in range(groups):
        place, band = divmod(group, bands)
        away = memory.away[group] = in_cell(state, mixing.away, group * state.evaluator.bands)
        ever, now = (
            memory.group_sizes[group],
            memory.registers[state.evaluator.size, group * state.evaluator.bands],
        )
        memory.crowds[group, _EVER] += (1.0 - away) * ever
        memory.crowds[group, _NOW] += (1.0 - away) * now
        for trip in range(mixing.trips[place], mixing.trips[place + 1]):
            there = mixing.destinations[trip] * bands + band
            memory.crowds[there, _EVER] += away * mixing.shares[trip] * ever
            memory.crowds[there, _NOW] += away * mixing.shares[trip] * now
    for layer in range(len(mixing.matrices)):
        for group in range(groups):
            band, total = group % bands, 0.0
            for met in range(bands):
                total += (
                    mixing.matrices[layer, met, band] * memory.crowds[group - band + met, _EVER]
                )
            crowd = 1.0 if mixing.density else memory.crowds[group, _NOW]
            memory.reach[layer, group] = total / crowd if crowd > 0.0 else 0.0
        for group in range(groups):
            place, band = divmod(group, bands)
            total = (1.0 - memory.away[group]) * memory.reach[layer, group]
            for trip in range(mixing.trips[place], mixing.trips[place + 1]):
                there = mixing.destinations[trip] * bands + band
                total += memory.away[group] * mixing.shares[trip] * memory.reach[layer, there]
            memory.exposure[layer, group] = total
    return 0.0


@inline
def _group_member(state: AgentsState, group: int, key: Key, counter: int) -> int:
    offsets = state.graph.roster.offsets
    rank, founders = (
        below(key, counter, state.memory.group_sizes[group]),
        offsets[group + 1] - offsets[group],
    )
    if rank < founders:
        return int(member(state.graph.roster, offsets[group] + rank))
    return int(state.memory.newcomers[group, rank - founders])


@routine
def _random_contact(state: AgentsState, layer: int, group: int, key: Key) -> int:
    """Draw where a source of this group is, the band that they meet, its home, and a person.

    Each search keeps the last choice that has any weight, so rounding cannot take it past the end.
    """
    mixing, memory = state.mixing, state.memory
    bands = mixing.matrices.shape[1]
    home, band = divmod(group, bands)
    place = home
    left = (
        uniform(key, 0) * memory.exposure[layer, group]
        - (1.0 - memory.away[group]) * memory.reach[layer, group]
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
        * (1.0 if mixing.density else memory.crowds[here, _NOW])
    )
    met = 0
    for other in range(bands):
        weight = mixing.matrices[layer, other, band] * memory.crowds[place * bands + other, _EVER]
        if left >= 0.0 and weight > 0.0:
            met, left = other, left - weight
    chosen = place * bands + met
    left = (
        uniform(key, 2) * memory.crowds[chosen, _EVER]
        - (1.0 - memory.away[chosen]) * memory.group_sizes[chosen]
    )
    for visit in range(mixing.visits[place], mixing.visits[place + 1]):
        visitors = mixing.origins[visit] * bands + met
        weight = memory.away[visitors] * mixing.visit_shares[visit] * memory.group_sizes[visitors]
        if left >= 0.0 and weight > 0.0:
            chosen, left = visitors, left - weight
    return _group_member(state, chosen, key, 3)


@kernel
def meet_at_random(given: AgentsState, position: int, layer: int) -> float:
    """A Poisson process over the day at the highest possible rate, thinned to each person's own."""
    state: AgentsState = forward(given)
    memory, today, own = state.memory, state.memory.today[layer], state.memory.sources[position]
    source, transition, key = own.person, own.transition, derive(own.key, today.tag)
    group, exposure = group_of(state, source), own.strength * today.scale
    if today.is_reduced:
        exposure *= reduction_of(state, layer, source, -1)
    most = today.ceiling * memory.bounds[transition]
    expected = exposure * most * memory.exposure[layer, group]
    if 1.0 - uniform(key, 0) >= expected or not is_feasible(state, expected):
        return 0.0
    turn, spent = 0, -log_positive(uniform(key, 0))
    while spent < expected and not is_set(state.run.cancel):
        meeting = derive(key, turn)
        target = _random_contact(state, layer, group, meeting)
        if memory.compartment[target] == state.model.transitions[transition].source and (
            uniform(meeting, 4) * most < susceptibility(state, transition, layer, source, target)
        ):
            propose_today(state, target, spent / expected, transition, source, layer)
        turn += 1
        spent -= log_positive(uniform(key, turn))
    return 0.0
