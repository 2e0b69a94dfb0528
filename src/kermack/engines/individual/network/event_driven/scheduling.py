"""Puts the next point of each clock into the queue.

A clock is a person's exit, a link's contacts or a group's pooled transition, numbered
`2 * (route or transition) + strip`. Strip 0 runs at the rate's base, and strip 1 at the surplus.
Each is keyed by whose it is and counts time from that person's entry, so the same chance events
happen in paired scenarios, even on other dates.
"""

import math

import numpy as np

from kermack.engines.individual.graph import Adjacency, Graph, link_weight, moment_of, open_time
from kermack.engines.individual.network.event_driven.poisson_processes import (
    Process,
    likely_links,
    mark_of,
    next_point,
    strip_of,
)
from kermack.engines.individual.network.state import (
    NetworkState,
    is_dry,
    is_pooled,
    own_factor,
    pool_size,
    visit_key,
)
from kermack.engines.individual.queue import Queue, push
from kermack.engines.individual.rates import (
    BASE,
    CEILING,
    Rates,
    contact_rate,
    draw_branch,
    draw_duration,
)
from kermack.engines.individual.roster import NOBODY, birthday, group_of
from kermack.engines.individual.run import POOLING
from kermack.engines.individual.transitions import AGEING, CONTACT, DURATION
from kermack.engines.interpreter import count_up_to
from kermack.jit.bits import lowest_bit
from kermack.jit.compiling import inline, outline, routine
from kermack.jit.instructions import just_before, to_bits
from kermack.jit.references import call_at, prefetch
from kermack.jit.structs import Row, Struct
from kermack.jit.vectors import WIDTH
from kermack.sampling.streams import Key, derive

EXIT, TRIAL, POOL, RECOUNT = -1, -2, -3, -4  # in place of a link


class Scheduler(Struct):
    queue: Queue
    reach: np.ndarray  # bool [compartment, compartment]: whether one can ever lead to the other
    resting: np.ndarray  # bool [clock, group]: a pooled clock stopped while its source is empty
    gaps: np.ndarray  # float64[WIDTH]
    returns: bool  # whether anyone can become susceptible to a contact again
    has_twins: bool
    end: float
    form_links: int = 0  # the addresses of the kernels in `partners`, if there are partnerships
    schedule_partners: int = 0


@inline
def _exit_process(state: NetworkState, key: Key, clock: int, group: int, people: float) -> Process:
    transition, values = state.rates.model.transitions[clock >> 1], state.rates.values
    base, ceiling = values[BASE, transition.first, group], values[CEILING, transition.first, group]
    return strip_of(key, transition.tag, clock & 1, base, ceiling, people)


@inline
def pool_key(state: NetworkState, index: int, group: int) -> Key:
    key = derive(state.run.key, POOLING)
    return derive(derive(key, group), state.rates.model.transitions[index].source)


@routine
def schedule_pool(state: NetworkState, scheduler: Scheduler, clock: int, group: int) -> None:
    transition = state.rates.model.transitions[clock >> 1]
    scheduler.resting[clock, group] = is_dry(state, transition, group)
    if not scheduler.resting[clock, group]:
        key, people = pool_key(state, clock >> 1, group), pool_size(state, transition, group)
        process = _exit_process(state, key, clock, group, people)
        time, number = next_point(process, 0.0, state.run.time, scheduler.end, 0.0)
        if time < math.inf:
            push(scheduler.queue, time, group, -1, POOL, clock, 0, mark_of(process, number))


@routine
def schedule_trial(state: NetworkState, scheduler: Scheduler, clock: int, person: int) -> None:
    """The next chance to take an exit whose rate varies."""
    visit, group = state.people.visits[person], group_of(state.graph.roster, person)
    key, factor = visit_key(state, person), own_factor(state, person, clock >> 1)
    key = key if factor == 1.0 else derive(key, to_bits(factor))  # a process for each rate
    process = _exit_process(state, key, clock, group, factor)
    end = min(visit.until, scheduler.end)
    time, number = next_point(process, visit.entered, state.run.time, end, 0.0)
    if time < math.inf:
        push(scheduler.queue, time, person, -1, TRIAL, clock, visit.stamp, mark_of(process, number))


@inline
def _earlier_twins(adjacency: Adjacency, layer: int, source: int, link: int) -> int:
    """A link is known by its far end, and by how many to that end come before it in its row."""
    first, twin = adjacency.offsets[layer * adjacency.size + source], link
    while twin > first and adjacency.neighbours[twin - 1] == adjacency.neighbours[link]:
        twin -= 1
    return link - twin


@inline
def group_at_risk(state: NetworkState, person: int) -> int:
    """If they may change group, contacts come at the highest rate of any, and are thinned."""
    return state.rates.bases.shape[2] if state.regroups else group_of(state.graph.roster, person)


@inline
def at_risk_from(state: NetworkState, person: int) -> float:
    # A branch, so that the person's record, seldom in the cache, is read only if it matters.
    if state.compartments[state.people.compartment[person]].steady:
        return float(max(state.run.time, state.people.visits[person].until))
    return state.run.time


@inline
def contact_process(
    state: NetworkState, clock: int, source: int, target: int, key: Key, name: int, weight: float
) -> Process:
    rates, route = state.rates, state.rates.model.routes[clock >> 1]
    giver, taker = group_of(state.graph.roster, source), group_at_risk(state, target)
    base = contact_rate(rates, BASE, route, giver, taker)
    ceiling = contact_rate(rates, CEILING, route, giver, taker) if clock & 1 else base
    return strip_of(key, name, clock & 1, base, ceiling, weight)


@inline
def schedule_contact(
    state: NetworkState,
    scheduler: Scheduler,
    clock: int,
    source: int,
    target: int,
    link: int,
    key: Key,
    gap: float,
) -> None:
    """The link's next contact that could infect, for a neighbour who may yet be susceptible."""
    graph = state.graph
    route, visit = state.rates.model.routes[clock >> 1], state.people.visits[source]
    after, end = at_risk_from(state, target), min(visit.until, scheduler.end)
    if after >= end:
        return
    name, weight = target, link_weight(graph, route.layer, link)
    if scheduler.has_twins:
        name += _earlier_twins(graph.adjacency, route.layer, source, link) << 32
    process = contact_process(state, clock, source, target, key, name, weight)
    if graph.layers[route.layer].timed:
        time, number = _while_open(graph, route.layer, link, process, visit.entered, after, end)
    else:
        time, number = next_point(process, visit.entered, after, end, gap)
    if time < math.inf:
        mark = mark_of(process, number) if route.varies else 0
        push(scheduler.queue, time, target, source, link, clock, visit.stamp, mark)


@routine
def _while_open(
    graph: Graph, layer: int, link: int, process: Process, origin: float, after: float, end: float
) -> tuple[float, int]:
    """`next_point` on a clock that runs only while the link is open."""
    start, last = open_time(graph, layer, link, origin), open_time(graph, layer, link, end)
    opened = max(start, open_time(graph, layer, link, after))
    while True:
        opened, number = next_point(process, start, opened, last, 0.0)
        if opened >= last:
            return math.inf, 0
        time = moment_of(graph, layer, link, opened)
        if time > after:
            return min(time, end), number
        opened += after * 2.0**-52  # rounding has put it no later than `after`


@inline
def _schedule_links(
    state: NetworkState, scheduler: Scheduler, clock: int, person: int, group: int, own: Key
) -> None:
    graph, rates, people = state.graph, state.rates, state.people
    route, visit = rates.model.routes[clock >> 1], people.visits[person]
    if clock & 1 and not _has_surplus(rates, route, group):
        return
    if graph.layers[route.layer].changes:
        call_at(scheduler.schedule_partners, (state, scheduler, clock, person, NOBODY))
        return
    most = contact_rate(rates, BASE, route, group, rates.bases.shape[2])
    exposure = most * graph.layers[route.layer].weight * (visit.until - visit.entered)
    screened = not (clock & 1 or scheduler.has_twins)  # or else the processes have other names
    if not screened:
        exposure = math.inf
    neighbours, row = graph.adjacency.neighbours, route.layer * graph.adjacency.size + person
    key, end = derive(own, route.tag), graph.adjacency.offsets[row + 1]
    for start in range(graph.adjacency.offsets[row], end, WIDTH):
        likely, kept = likely_links(graph, key, start, end, exposure, scheduler.gaps), 0
        while likely:
            lane, likely = lowest_bit(likely), likely & (likely - 1)
            kept |= (
                scheduler.reach[people.compartment[neighbours[start + lane]], route.source] << lane
            )
            if scheduler.returns:
                prefetch(people.visits, neighbours[start + lane])
        while kept:
            lane, kept = lowest_bit(kept), kept & (kept - 1)
            link, gap = start + lane, scheduler.gaps[lane] * screened
            schedule_contact(state, scheduler, clock, person, neighbours[link], link, key, gap)


@outline
def _has_surplus(rates: Rates, route: Row, giver: int) -> bool:
    found = False
    for taker in range(rates.bases.shape[2]):
        base = contact_rate(rates, BASE, route, giver, taker)
        found |= contact_rate(rates, CEILING, route, giver, taker) > base
    return found


@inline
def _book_exit(state: NetworkState, time: float, index: int, group: int, key: Key) -> None:
    """Write an exit straight into the output, since nothing in the run depends on it."""
    run, model = state.run, state.rates.model
    times, last = run.times, len(run.times) - 1
    output = min(int(time * (last / times[last])) + 1, last)
    if times[output] < time or times[output - 1] >= time:
        output = 1 + count_up_to(times, 1, last - 1, just_before(time))
    branch = model.branches[draw_branch(state.rates, key, index, group)]
    run.counts[run.position, output, model.transitions[index].source, group] -= 1
    if branch.target < model.gone:
        run.counts[run.position, output, branch.target, group] += 1
    run.flows[run.position, output, branch.record, group] += 1
    run.events += 1


@routine
def schedule_person(state: NetworkState, scheduler: Scheduler, person: int) -> None:
    """Start every clock of a person's present stay."""
    model, visit = state.rates.model, state.people.visits[person]
    kind = state.compartments[state.people.compartment[person]]
    if kind.first_exit == kind.end_exit and kind.first_route == kind.end_route:
        return
    group, key = group_of(state.graph.roster, person), visit_key(state, person)
    until, taken = math.inf, -1
    for index in range(kind.first_exit, kind.end_exit):
        transition, time = model.transitions[index], math.inf
        if transition.kind == DURATION:
            if not visit.due:
                own = derive(key, transition.tag)
                visit.due = visit.entered + draw_duration(state.rates, own, transition, group)
            time = visit.due
        elif transition.kind == AGEING:
            time = max(birthday(state.graph.roster, state.destinations, person), state.run.time)
        elif not (transition.kind == CONTACT or transition.varies or is_pooled(state, transition)):
            process = _exit_process(state, key, 2 * index, group, 1.0)
            time = next_point(process, visit.entered, visit.entered, scheduler.end, 0.0)[0]
        if time < until:
            until, taken = time, index
    visit.until = until
    if until <= scheduler.end and not kind.settles:
        push(scheduler.queue, until, person, -1, EXIT, 2 * taken, visit.stamp, 0)
    if not kind.steady:
        _schedule_unsteady(state, scheduler, person, group)
    for index in range(kind.first_route, kind.end_route):
        for strip in range(1 + model.routes[index].varies):
            _schedule_links(state, scheduler, 2 * index + strip, person, group, key)
    if kind.settles and until <= scheduler.end:
        _book_exit(state, until, taken, group, key)


@routine
def _schedule_unsteady(state: NetworkState, scheduler: Scheduler, person: int, group: int) -> None:
    kind = state.compartments[state.people.compartment[person]]
    for clock in range(2 * kind.first_exit, 2 * kind.end_rate):
        transition = state.rates.model.transitions[clock >> 1]
        if is_pooled(state, transition):
            if scheduler.resting[clock, group]:
                schedule_pool(state, scheduler, clock, group)
        elif transition.varies:
            schedule_trial(state, scheduler, clock, person)
    own, stamp = state.neighbourhood, state.people.visits[person].stamp
    if own.listens[state.people.compartment[person]] and own.until <= scheduler.end:
        push(scheduler.queue, own.until, person, -1, RECOUNT, 0, stamp, 0)
