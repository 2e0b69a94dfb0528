"""What follows a positive result: isolation, tracing, and the quarantine of those traced."""

from kermack.engines.individual.agents import world as at
from kermack.engines.individual.agents.sets import exclude, include, list_members
from kermack.engines.individual.agents.spread import fetch_row, time_open, weekday
from kermack.engines.individual.agents.values import (
    complies,
    day_key,
    follows,
    happens,
    highest,
    is_aimed_at,
    value,
    whole_steps,
)
from kermack.jit.bits import lanes_of, load_people, lowest_bit
from kermack.jit.compiling import inline, routine
from kermack.jit.masked import leading
from kermack.jit.references import Ref, prefetch
from kermack.jit.vectors import WIDTH
from kermack.sampling.streams import Key, derive, uniform

_AHEAD = 24  # people whose records are fetched before they are needed
_CONFINED = at.QUARANTINED | at.ISOLATED


@inline
def _tally(w: Ref, column: int) -> None:
    w.job.tally[w.run, w.slot, column] += 1


@inline
def _notices(step: int) -> int:
    return at.NOTIFIED + (step & at.NOTICE_DAYS - 1)


@inline
def _needs_bed(w: Ref, person: int) -> bool:
    rules, s = w.course.rules, w.state
    in_hospital = rules.sets[s.cases[person].hospital, s.compartment[person]]
    return (not len(rules.residents) or rules.residents[person]) & ~in_hospital


@inline
def _occupy(w: Ref, person: int, change: int) -> None:
    column = 1 if w.state.flags[person] & at.ISOLATED else 0
    w.state.occupancy[column] += change
    w.state.occupancy[column + 2] += change * _needs_bed(w, person)


@inline
def _rule_for(w: Ref, kind: int, person: int) -> int:
    """The last measure of a kind that is aimed at a person, or -1."""
    for index in range(len(w.course.rules.measures) - 1, -1, -1):
        if w.course.rules.measures[index].kind == kind and is_aimed_at(w, index, person):
            return index
    return -1


@routine
def confine(w: Ref, index: int, person: int) -> None:
    """Start or lengthen a stay in isolation or quarantine."""
    rules, s = w.course.rules, w.state
    measure, case, flags = rules.measures[index], s.cases[person], s.flags[person]
    isolates, compartment = measure.kind == at.ISOLATION, s.compartment[person]
    if not w.course.model.compartments[compartment].present or not complies(w, index, person):
        return
    if not isolates and (
        flags & (at.ISOLATED | at.DIAGNOSED) or rules.sets[measure.compartments, compartment]
    ):
        return
    u = uniform(derive(day_key(w, person), at.CHANCES), 0)
    free_from = w.step + whole_steps(value(w, measure.days, person), u)
    flag = at.ISOLATED if isolates else at.QUARANTINED
    if flags & flag:
        case.free_from = max(free_from, case.free_from)
    elif free_from > w.step or (
        measure.option and w.course.model.compartments[compartment].infected
    ):
        if flags & at.QUARANTINED:
            _occupy(w, person, -1)
            _vacate(w, person)
        _tally(w, at.ISOLATIONS if isolates else at.QUARANTINES)
        case.free_from, case.measure, case.until_recovered = free_from, index, measure.option
        case.hospital = measure.compartments if isolates else 0
        s.flags[person] |= flag
        s.people[person].freedom = value(w, measure.leakage, person)
        _occupy(w, person, 1)
        include(w, at.CONFINED, person)


@routine
def _vacate(w: Ref, person: int) -> None:
    s = w.state
    if _needs_bed(w, person):
        cleaning = w.course.rules.measures[s.cases[person].measure].cleaning
        if cleaning != at.ZERO:
            u = uniform(derive(day_key(w, person), at.CHANCES), 1)
            end = min(w.step + whole_steps(value(w, cleaning, person), u), len(s.cleaning))
            for step in range(w.step, end):
                s.cleaning[step, 1 if s.flags[person] & at.ISOLATED else 0] += 1
    s.flags[person] &= ~_CONFINED
    s.people[person].freedom = 1.0


@routine
def release(w: Ref) -> None:
    """Free those whose time is up, and count the rest."""
    s, compartments = w.state, w.course.model.compartments
    confined = s.listed[: list_members(w, at.CONFINED, s.listed)]
    kept = isolated = beds = isolation_beds = 0
    for position in range(len(confined)):
        prefetch(s.cases, confined[min(position + _AHEAD, len(confined) - 1)])
        person = confined[position]
        case, here = s.cases[person], compartments[s.compartment[person]]
        if here.present & ((w.step < case.free_from) | (here.infected & case.until_recovered)):
            isolates, in_bed = s.flags[person] & at.ISOLATED != 0, _needs_bed(w, person)
            kept, isolated = kept + 1, isolated + isolates
            beds, isolation_beds = beds + in_bed, isolation_beds + (in_bed & isolates)
        else:
            _vacate(w, person)
            exclude(w, at.CONFINED, person)
    s.occupancy[0], s.occupancy[1] = kept - isolated, isolated
    s.occupancy[2], s.occupancy[3] = beds - isolation_beds, isolation_beds


@routine
def trace(w: Ref, person: int, from_swab: bool) -> None:
    for index in range(len(w.course.rules.measures)):
        measure = w.course.rules.measures[index]
        if measure.kind == at.TRACING and measure.option == from_swab and follows(w, index, person):
            for layer in range(len(w.state.today)):
                _trace_layer(w, index, layer, person)


@inline
def _bound(w: Ref, chance: int) -> float:
    return 1.0 if w.course.numbers.quantities[chance].end_leaf else highest(w, chance, -1)


@inline
def _notify(w: Ref, rule: Ref, contact: int, key: Key) -> None:
    s, chance = w.state, rule.probability
    if (
        chance != rule.if_susceptible
        and w.course.model.compartments[s.compartment[contact]].susceptible
    ):
        chance = rule.if_susceptible
    if happens(w, chance, contact, key, contact):
        delay = whole_steps(value(w, rule.delay, contact), uniform(key, 2**32 + contact))
        include(w, _notices(w.step + delay), contact)


@inline
def _trace_layer(w: Ref, index: int, layer: int, person: int) -> None:
    """One draw for each contact, however many links there are to them."""
    contacts, adjacency, s = w.course.contacts, w.course.contacts.graph.adjacency, w.state
    measure, rule = w.course.rules.measures[index], w.course.rules.traces[index, layer]
    version = contacts.versions[s.today[layer].version]
    if version.row < 0 or s.today[layer].scale == 0.0 or rule.delay < 0:
        return
    window = max(1, int(value(w, measure.window, person)))
    fortnight = (127 << 7 - min(window, 7) & 127) << weekday(w) + 1
    days = fortnight | fortnight >> 7
    most = max(_bound(w, rule.probability), _bound(w, rule.if_susceptible))
    key = derive(derive(day_key(w, person), -contacts.layers[layer].tag), measure.rank)
    row, end = version.row * adjacency.size + person, (w.step + 1) * w.course.dt
    start = max(end - window * w.course.dt, 0.0)
    for first in range(adjacency.offsets[row], adjacency.offsets[row + 1], WIDTH):
        inside = leading(adjacency.offsets[row + 1] - first)
        draws = uniform(key, load_people(adjacency.neighbours, first, inside))
        lucky = lanes_of(inside & (draws < most))
        while lucky:
            link = first + lowest_bit(lucky)
            lucky &= lucky - 1
            if version.weekly and not contacts.weekdays[version.days_at + link] & days:
                continue
            if not version.timed or time_open(w, version.row, link, start, end) > 1e-9:
                _notify(w, rule, adjacency.neighbours[link], key)


@inline
def _fetch_links(w: Ref, soon: int, later: int) -> None:
    adjacency = w.course.contacts.graph.adjacency
    prefetch(w.state.people, soon)
    prefetch(w.state.cases, soon)
    for layer in range(adjacency.layers):
        first = w.state.today[layer].first_row
        prefetch(adjacency.offsets, first + later)
        fetch_row(adjacency.neighbours, adjacency.offsets[first + soon])


@routine
def deliver_results(w: Ref) -> None:
    s, count = w.state, 0
    awaiting = s.listed[: list_members(w, at.AWAITING, s.listed)]
    for position in range(len(awaiting)):
        prefetch(s.cases, awaiting[min(position + _AHEAD, len(awaiting) - 1)])
        person = s.listed[count] = awaiting[position]
        count += s.cases[person].result_due <= w.step
    due = s.listed[:count]
    for position in range(count):
        _fetch_links(w, due[min(position + 2, count - 1)], due[min(position + 4, count - 1)])
        person = due[position]
        exclude(w, at.AWAITING, person)
        _tally(w, at.DIAGNOSES)
        if s.cases[person].is_false:
            _tally(w, at.FALSE_POSITIVES)
        if not w.course.model.compartments[s.compartment[person]].susceptible:
            s.flags[person] |= at.DIAGNOSED
        rule = _rule_for(w, at.ISOLATION, person)
        if rule >= 0:
            confine(w, rule, person)
        trace(w, person, False)


@routine
def deliver_notices(w: Ref) -> None:
    s = w.state
    notified = s.listed[: list_members(w, _notices(w.step), s.listed)]
    w.job.tally[w.run, w.slot, at.TRACED] += len(notified)
    for position in range(len(notified)):
        later, person = notified[min(position + _AHEAD, len(notified) - 1)], notified[position]
        prefetch(s.cases, later)
        prefetch(s.people, later)
        exclude(w, _notices(w.step), person)
        if not s.flags[person] & (at.ISOLATED | at.DIAGNOSED):
            rule = _rule_for(w, at.QUARANTINE, person)
            if rule >= 0:
                confine(w, rule, person)


@routine
def count_confined(w: Ref) -> None:
    s, tally = w.state, w.job.tally
    for column in range(len(s.occupancy)):
        cleaning = s.cleaning[w.step, column - 2] if column >= 2 else 0
        tally[w.run, w.slot, at.IN_QUARANTINE + column] = s.occupancy[column] + cleaning
