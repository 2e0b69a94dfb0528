"""Random daily contacts between groups, in the places where people spend the day.

A source's contacts are drawn among everyone who has ever been in a group. Those who have left
simply catch nothing, so the living meet the hazard that the compartment engines give them.
"""

from kermack.engines.individual.agents.shields import receptiveness
from kermack.engines.individual.agents.stays import propose_today
from kermack.engines.individual.agents.values import group_of, in_cell, is_feasible
from kermack.engines.individual.placing import member
from kermack.jit.bits import forward
from kermack.jit.compiling import inline, is_set, kernel, routine
from kermack.jit.references import Ref
from kermack.sampling.fastmath import log_positive
from kermack.sampling.streams import Key, below, derive, uniform

_EVER, _NOW = 0, 1


@kernel
def survey(world: Ref) -> float:
    """Work out how many people a source of each group reaches today, in each layer."""
    w = forward(world)
    mixing, s = w.course.mixing, w.state
    strata, groups = mixing.matrices.shape[1], len(s.away)
    for group in range(groups):
        s.crowds[group, _EVER] = s.crowds[group, _NOW] = 0.0
    for group in range(groups):
        place, stratum = divmod(group, strata)
        away = s.away[group] = in_cell(w, mixing.away, group * w.course.numbers.lanes)
        ever, now = s.group_sizes[group], s.registers[len(s.on), group * w.course.numbers.lanes]
        s.crowds[group, _EVER] += (1.0 - away) * ever
        s.crowds[group, _NOW] += (1.0 - away) * now
        for trip in range(mixing.trips[place], mixing.trips[place + 1]):
            there = mixing.destinations[trip] * strata + stratum
            s.crowds[there, _EVER] += away * mixing.shares[trip] * ever
            s.crowds[there, _NOW] += away * mixing.shares[trip] * now
    for layer in range(len(mixing.matrices)):
        for group in range(groups):
            stratum, total = group % strata, 0.0
            for met in range(strata):
                total += (
                    mixing.matrices[layer, met, stratum] * s.crowds[group - stratum + met, _EVER]
                )
            crowd = 1.0 if mixing.density else s.crowds[group, _NOW]
            s.reach[layer, group] = total / crowd if crowd > 0.0 else 0.0
        for group in range(groups):
            place, stratum = divmod(group, strata)
            total = (1.0 - s.away[group]) * s.reach[layer, group]
            for trip in range(mixing.trips[place], mixing.trips[place + 1]):
                there = mixing.destinations[trip] * strata + stratum
                total += s.away[group] * mixing.shares[trip] * s.reach[layer, there]
            s.exposure[layer, group] = total
    return 0.0


@inline
def _group_member(w: Ref, group: int, key: Key, counter: int) -> int:
    offsets = w.course.contacts.graph.roster.offsets
    rank, founders = (
        below(key, counter, w.state.group_sizes[group]),
        offsets[group + 1] - offsets[group],
    )
    if rank < founders:
        return int(member(w.course.contacts.graph.roster, offsets[group] + rank))
    return int(w.state.newcomers[group, rank - founders])


@routine
def _random_contact(w: Ref, layer: int, group: int, key: Key) -> int:
    """Draw where a source of this group is, the stratum that they meet, its home, and a person.

    Each search keeps the last choice that has any weight, so rounding cannot take it past the end.
    """
    mixing, s = w.course.mixing, w.state
    strata = mixing.matrices.shape[1]
    home, stratum = divmod(group, strata)
    place = home
    left = (
        uniform(key, 0) * s.exposure[layer, group] - (1.0 - s.away[group]) * s.reach[layer, group]
    )
    for trip in range(mixing.trips[home], mixing.trips[home + 1]):
        there = int(mixing.destinations[trip])
        weight = s.away[group] * mixing.shares[trip] * s.reach[layer, there * strata + stratum]
        if left >= 0.0 and weight > 0.0:
            place, left = there, left - weight
    here = place * strata + stratum
    left = (
        uniform(key, 1) * s.reach[layer, here] * (1.0 if mixing.density else s.crowds[here, _NOW])
    )
    met = 0
    for other in range(strata):
        weight = mixing.matrices[layer, other, stratum] * s.crowds[place * strata + other, _EVER]
        if left >= 0.0 and weight > 0.0:
            met, left = other, left - weight
    chosen = place * strata + met
    left = (
        uniform(key, 2) * s.crowds[chosen, _EVER] - (1.0 - s.away[chosen]) * s.group_sizes[chosen]
    )
    for visit in range(mixing.visits[place], mixing.visits[place + 1]):
        visitors = mixing.origins[visit] * strata + met
        weight = s.away[visitors] * mixing.visit_shares[visit] * s.group_sizes[visitors]
        if left >= 0.0 and weight > 0.0:
            chosen, left = visitors, left - weight
    return _group_member(w, chosen, key, 3)


@kernel
def meet_at_random(
    world: Ref, source: int, way: int, layer: int, exposure: float, key: Key
) -> float:
    """A Poisson process over the day at the highest possible rate, thinned to each person's own."""
    w = forward(world)
    s, group = w.state, group_of(w, source)
    most = s.today[layer].ceiling * s.bounds[way]
    expected = exposure * most * s.exposure[layer, group]
    if 1.0 - uniform(key, 0) >= expected or not is_feasible(w, expected):
        return 0.0
    turn, spent = 0, -log_positive(uniform(key, 0))
    while spent < expected and not is_set(w.job.cancel):
        meeting = derive(key, turn)
        target = _random_contact(w, layer, group, meeting)
        if s.compartment[target] == w.course.model.ways[way].source and (
            uniform(meeting, 4) * most < receptiveness(w, way, layer, source, target)
        ):
            propose_today(w, target, spent / expected, way, source, layer)
        turn += 1
        spent -= log_positive(uniform(key, turn))
    return 0.0
