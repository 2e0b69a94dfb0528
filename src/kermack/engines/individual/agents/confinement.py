"""What follows a positive result: isolation, tracing, and the quarantine of those traced."""

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.sets import exclude, include, list_members
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.transmission import time_open, weekday
from kermack.engines.individual.agents.values import (
    complies,
    count,
    day_key,
    follows,
    happens,
    highest,
    is_aimed_at,
    kind_of,
    value,
)
from kermack.engines.individual.partnerships.state import watched_row
from kermack.engines.individual.transitions import ZERO
from kermack.engines.runtime.moves import at_random
from kermack.jit.bits import lanes_of, load_people, lowest_bit
from kermack.jit.compiling import inline, routine
from kermack.jit.masked import leading
from kermack.jit.references import prefetch
from kermack.jit.structs import Row
from kermack.jit.vectors import WIDTH
from kermack.sampling.streams import Key, derive, uniform

_AHEAD = 24  # people whose records are fetched before they are needed
_CONFINED = at.QUARANTINED | at.ISOLATED
ON_RESULT, ON_TEST = range(2)


@inline
def notices(step: int) -> int:
    return at.NOTIFIED + (step & at.NOTICE_DAYS - 1)


@inline
def _needs_bed(state: AgentsState, person: int) -> bool:
    rules, memory = state.rules, state.memory
    in_hospital = rules.sets[memory.cases[person].hospital, memory.compartment[person]]
    return (not len(rules.residents) or rules.residents[person]) & ~in_hospital


@inline
def _occupy(state: AgentsState, person: int, change: int) -> None:
    column = 1 if state.memory.flags[person] & at.ISOLATED else 0
    state.memory.occupancy[column] += change
    state.memory.occupancy[column + 2] += change * _needs_bed(state, person)


@inline
def _rule_for(state: AgentsState, kind: int, person: int) -> int:
    """The last measure of a kind that is aimed at a person, or -1."""
    for index in range(len(state.measures) - 1, -1, -1):
        if state.measures[index].kind == kind and is_aimed_at(state, index, person):
            return index
    return -1


@routine
def confine(state: AgentsState, index: int, person: int) -> None:
    """Start or lengthen a stay in isolation or quarantine."""
    rules, memory = state.rules, state.memory
    measure, case, flags = state.measures[index], memory.cases[person], memory.flags[person]
    isolates, compartment = measure.kind == at.ISOLATION, memory.compartment[person]
    if not state.model.compartments[compartment].present or not complies(state, index, person):
        return
    if not isolates and (
        flags & (at.ISOLATED | at.DIAGNOSED) or rules.sets[measure.compartments, compartment]
    ):
        return
    u = uniform(derive(day_key(state, person), at.CHANCES), 0)
    free_from = state.step + at_random(value(state, measure.days, person), u)
    flag = at.ISOLATED if isolates else at.QUARANTINED
    if flags & flag:
        case.free_from = max(free_from, case.free_from)
    elif free_from > state.step or (
        measure.until_recovered and state.model.compartments[compartment].infected
    ):
        if flags & at.QUARANTINED:
            _occupy(state, person, -1)
            _vacate(state, person)
        count(state, at.ISOLATIONS if isolates else at.QUARANTINES, 1)
        case.free_from, case.measure = free_from, index
        case.until_recovered = measure.until_recovered
        case.hospital = measure.compartments if isolates else 0
        memory.flags[person] |= flag
        memory.people[person].freedom = value(state, measure.leakage, person)
        _occupy(state, person, 1)
        include(state, at.CONFINED, person)


@routine
def _vacate(state: AgentsState, person: int) -> None:
    memory = state.memory
    if _needs_bed(state, person):
        cleaning = state.measures[memory.cases[person].measure].cleaning
        if cleaning != ZERO:
            u = uniform(derive(day_key(state, person), at.CHANCES), 1)
            end = min(
                state.step + at_random(value(state, cleaning, person), u), len(memory.cleaning)
            )
            for step in range(state.step, end):
                memory.cleaning[step, 1 if memory.flags[person] & at.ISOLATED else 0] += 1
    memory.flags[person] &= ~_CONFINED
    memory.people[person].freedom = 1.0


@routine
def release(state: AgentsState) -> None:
    """Free those whose time is up, and count the rest."""
    memory, compartments = state.memory, state.model.compartments
    confined = memory.listed[: list_members(state, at.CONFINED, memory.listed)]
    kept = isolated = beds = isolation_beds = 0
    for position in range(len(confined)):
        prefetch(memory.cases, confined[min(position + _AHEAD, len(confined) - 1)])
        person = confined[position]
        case, here = memory.cases[person], compartments[memory.compartment[person]]
        if here.present & ((state.step < case.free_from) | (here.infected & case.until_recovered)):
            isolates, in_bed = memory.flags[person] & at.ISOLATED != 0, _needs_bed(state, person)
            kept, isolated = kept + 1, isolated + isolates
            beds, isolation_beds = beds + in_bed, isolation_beds + (in_bed & isolates)
        else:
            _vacate(state, person)
            exclude(state, at.CONFINED, person)
    memory.occupancy[0], memory.occupancy[1] = kept - isolated, isolated
    memory.occupancy[2], memory.occupancy[3] = beds - isolation_beds, isolation_beds


@routine
def trace(state: AgentsState, person: int, occasion: int) -> None:
    """ON_RESULT or ON_TEST, contacts get notices. For the NEXT_RING, they join that set."""
    for index in range(len(state.measures)):
        measure = state.measures[index]
        is_due = occasion == at.NEXT_RING or measure.clairvoyant == (occasion == ON_TEST)
        if measure.kind == at.TRACING and is_due and follows(state, index, person):
            for layer in range(len(state.memory.today)):
                _trace_layer(state, index, layer, person, occasion)


@inline
def _bound(state: AgentsState, chance: int) -> float:
    return 1.0 if state.evaluator.quantities[chance].end_leaf else highest(state, chance, -1)


@inline
def _notify(state: AgentsState, rule: Row, contact: int, key: Key, occasion: int) -> None:
    chance = rule.probability
    if chance != rule.if_susceptible and kind_of(state, contact).susceptible:
        chance = rule.if_susceptible
    if happens(state, chance, contact, key, contact):
        delay = at_random(value(state, rule.delay, contact), uniform(key, 2**32 + contact))
        include(
            state, occasion if occasion == at.NEXT_RING else notices(state.step + delay), contact
        )


@inline
def _trace_layer(state: AgentsState, index: int, layer: int, person: int, occasion: int) -> None:
    """One draw for each contact, however many links there are to them."""
    contacts, adjacency, memory = state.contacts, state.graph.adjacency, state.memory
    measure, rule = state.measures[index], state.rules.traces[index, layer]
    version = contacts.versions[memory.today[layer].version]
    if version.row < 0 or memory.today[layer].scale == 0.0 or rule.delay < 0:
        return
    window = max(1, int(value(state, measure.window, person)))
    fortnight = (127 << 7 - min(window, 7) & 127) << weekday(state) + 1
    days = fortnight | fortnight >> 7
    most = max(_bound(state, rule.probability), _bound(state, rule.if_susceptible))
    key = derive(derive(day_key(state, person), -contacts.layers[layer].tag), measure.rank)
    row, end = version.row * adjacency.size + person, (state.step + 1) * state.dt
    start = max(end - window * state.dt, 0.0)
    if version.changes:
        row = watched_row(state.partners, state.run, person, layer)
        for own in state.partners.links[row, : state.partners.counts[row]]:
            if own.end > start and kind_of(state, own.partner).present:
                _notify(state, rule, own.partner, key, occasion)
        return
    for first in range(adjacency.offsets[row], adjacency.offsets[row + 1], WIDTH):
        inside = leading(adjacency.offsets[row + 1] - first)
        draws = uniform(key, load_people(adjacency.neighbours, first, inside))
        lucky = lanes_of(inside & (draws < most))
        while lucky:
            link = first + lowest_bit(lucky)
            lucky &= lucky - 1
            if version.weekly and not contacts.weekdays[version.days_at + link] & days:
                continue
            if not version.timed or time_open(state, version.row, link, start, end) > 1e-9:
                _notify(state, rule, adjacency.neighbours[link], key, occasion)


@inline
def _fetch_links(state: AgentsState, soon: int, later: int) -> None:
    adjacency = state.graph.adjacency
    prefetch(state.memory.people, soon)
    prefetch(state.memory.cases, soon)
    if soon < adjacency.size:
        for layer in range(adjacency.layers):
            first = state.memory.today[layer].first_row
            prefetch(adjacency.offsets, first + later)
            for line in range(3):  # two vectors' worth of links
                prefetch(adjacency.neighbours, adjacency.offsets[first + soon] + line * WIDTH)


@routine
def deliver_results(state: AgentsState) -> None:
    memory, found = state.memory, 0
    awaiting = memory.listed[: list_members(state, at.AWAITING, memory.listed)]
    for position in range(len(awaiting)):
        prefetch(memory.cases, awaiting[min(position + _AHEAD, len(awaiting) - 1)])
        person = memory.listed[found] = awaiting[position]
        found += memory.cases[person].result_due <= state.step
    due = memory.listed[:found]
    for position in range(found):
        _fetch_links(state, due[min(position + 2, found - 1)], due[min(position + 4, found - 1)])
        person = due[position]
        exclude(state, at.AWAITING, person)
        count(state, at.DIAGNOSES, 1)
        if memory.cases[person].is_false:
            count(state, at.FALSE_POSITIVES, 1)
        if not kind_of(state, person).susceptible:
            memory.flags[person] |= at.DIAGNOSED
        rule = _rule_for(state, at.ISOLATION, person)
        if rule >= 0:
            confine(state, rule, person)
        trace(state, person, ON_RESULT)


@routine
def deliver_notices(state: AgentsState) -> None:
    memory = state.memory
    notified = memory.listed[: list_members(state, notices(state.step), memory.listed)]
    count(state, at.TRACED, len(notified))
    for position in range(len(notified)):
        later, person = notified[min(position + _AHEAD, len(notified) - 1)], notified[position]
        prefetch(memory.cases, later)
        prefetch(memory.people, later)
        exclude(state, notices(state.step), person)
        if not memory.flags[person] & (at.ISOLATED | at.DIAGNOSED):
            rule = _rule_for(state, at.QUARANTINE, person)
            if rule >= 0:
                confine(state, rule, person)


@routine
def count_confined(state: AgentsState) -> None:
    """At every output that shows this day."""
    memory, output = state.memory, state.run.output
    while output < len(state.output_steps) and state.output_steps[output] == state.step:
        for column in range(len(memory.occupancy)):
            cleaning = memory.cleaning[state.step, column - 2] if column >= 2 else 0
            beds = memory.occupancy[column] + cleaning
            state.tally[state.run.position, state.past + output, at.IN_QUARANTINE + column] = beds
        output += 1
