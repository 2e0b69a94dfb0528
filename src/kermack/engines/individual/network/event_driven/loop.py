"""The event loop."""

import numpy as np

from kermack.engines.individual.graph import Adjacency
from kermack.engines.individual.network.event_driven.poisson_processes import height
from kermack.engines.individual.network.event_driven.scheduling import (
    EXIT,
    POOL,
    RECOUNT,
    Scheduler,
    group_at_risk,
    pool_key,
    schedule_contact,
    schedule_person,
    schedule_pool,
    schedule_trial,
)
from kermack.engines.individual.network.state import (
    NetworkState,
    begin_state,
    clear_state,
    count_again,
    draw_from_pool,
    horizon,
    intervene,
    is_pooled,
    next_moved,
    pass_time,
    take_transition,
    visit_key,
)
from kermack.engines.individual.partnerships.state import (
    fetch_links,
    front_of_row,
    position_of,
    row_of,
)
from kermack.engines.individual.queue import clear, earliest, pop
from kermack.engines.individual.rates import BASE, CEILING, NOW, contact_rate, evaluate_rates
from kermack.engines.individual.roster import group_of
from kermack.engines.individual.run import (
    NO_ROOM,
    RUNNING,
    Stop,
    check_limits,
    next_run,
    stop_of,
)
from kermack.jit.compiling import inline, kernel, outline, routine
from kermack.jit.references import call_at, prefetch, refer_forward
from kermack.jit.structs import Row
from kermack.jit.vectors import WIDTH
from kermack.sampling.streams import derive

_TURNS_BETWEEN_CHECKS = 256
_AHEAD = 3  # entries
_NEIGHBOURS_AHEAD = 12


@kernel
def run_events(given: NetworkState, whole_scheduler: Scheduler) -> Stop:
    state: NetworkState = refer_forward(given)
    scheduler: Scheduler = refer_forward(whole_scheduler)
    run = state.run
    while next_run(run, state.interventions):
        begin_state(state)
        turns = 0
        while run.progress == RUNNING:
            if state.stale or state.moved:
                _catch_up(state, scheduler)
            time = earliest(scheduler.queue)
            if scheduler.queue.room < 0:
                run.progress = NO_ROOM
            elif state.partners.next < min(time, horizon(state)):
                call_at(scheduler.form_links, (state, scheduler, min(time, horizon(state))))
            elif time > horizon(state):
                pass_time(state)
            else:
                run.time = time
                _look_ahead(state, scheduler)
                if _fire(state, scheduler, pop(scheduler.queue, time)) and state.clock.watchful:
                    intervene(state)
                turns += 1
                if turns % _TURNS_BETWEEN_CHECKS == 0:
                    check_limits(run)
        clear_state(state)
    return stop_of(run)


@outline
def _catch_up(state: NetworkState, scheduler: Scheduler) -> None:
    """Schedule those whom interventions have moved, or else everything afresh."""
    while state.moved:
        person = next_moved(state)
        if not state.stale:
            schedule_person(state, scheduler, person)
    if not state.stale:
        return
    state.stale, transitions = False, state.rates.model.transitions
    clear(scheduler.queue)
    for clock in range(2 * len(transitions)):
        for group in range(scheduler.resting.shape[1]):
            if is_pooled(state, transitions[clock >> 1]):
                schedule_pool(state, scheduler, clock, group)
    for position in range(state.touched):
        schedule_person(state, scheduler, state.people.touched[position])
        if position % _TURNS_BETWEEN_CHECKS == 0:
            check_limits(state.run)
            if state.run.progress != RUNNING or scheduler.queue.room < 0:
                return


@inline
def _look_ahead(state: NetworkState, scheduler: Scheduler) -> None:
    """On a large network, waiting for memory would take most of the time.

    Each stage fetches what the next needs in order to know where to look.
    """
    queue, people, adjacency = scheduler.queue, state.people, state.graph.adjacency
    if queue.head + 3 * _AHEAD >= queue.tail:
        return
    if state.partners.address:
        _fetch_partners(state, queue.near[queue.head + 2 * _AHEAD], queue.near[queue.head + 2])
        return
    _fetch_person(state, scheduler, queue.near[queue.head + 3 * _AHEAD])
    if queue.heap_size > 2 and queue.heap[1].time == state.run.time:
        _fetch_person(state, scheduler, queue.heap[2])
        _fetch_person(state, scheduler, queue.heap[3])
    elif queue.heap_size:
        _fetch_links(adjacency, queue.heap[1])
    _fetch_links(adjacency, queue.near[queue.head + 2 * _AHEAD])
    entry = queue.near[queue.head + _AHEAD]
    first = adjacency.offsets[entry.person * (entry.link >= 0)]
    if first + _NEIGHBOURS_AHEAD <= len(adjacency.neighbours):
        for link in range(_NEIGHBOURS_AHEAD):
            prefetch(people.compartment, adjacency.neighbours[first + link])


@inline
def _fetch_person(state: NetworkState, scheduler: Scheduler, entry: Row) -> None:
    prefetch(state.people.visits, entry.person)
    prefetch(state.people.compartment, entry.person)
    prefetch(state.graph.adjacency.offsets, entry.person)
    prefetch(state.graph.adjacency.offsets, entry.person + 1)
    if scheduler.returns:
        prefetch(state.people.visits, entry.source)
        prefetch(state.people.compartment, entry.source)


@inline
def _fetch_partners(state: NetworkState, later: Row, sooner: Row) -> None:
    people, partners = state.people, state.partners
    prefetch(people.visits, later.person)
    prefetch(people.compartment, later.person)
    if later.link >= 0:
        prefetch(people.visits, later.source)
        prefetch(partners.block_of, later.person)
        fetch_links(partners, later.person, 0)
    if sooner.link >= 0:
        row = row_of(partners, sooner.person, 0)
        for position in range(front_of_row(partners)):
            other = partners.links[row, position].partner
            prefetch(people.visits, other)
            prefetch(people.compartment, other)


@inline
def _fetch_links(adjacency: Adjacency, entry: Row) -> None:
    first = adjacency.offsets[entry.person * (entry.link >= 0)]
    prefetch(adjacency.neighbours, first)
    prefetch(adjacency.neighbours, first + WIDTH - 1)


@inline
def _fire(state: NetworkState, scheduler: Scheduler, entry: Row) -> bool:
    """Whether the entry moved anyone."""
    people, clock = state.people, entry.clock
    person, source, transition, layer = entry.person, entry.source, clock >> 1, -1
    if state.rates.timed:
        evaluate_rates(state, state.run.time)
    if entry.link >= 0:
        route = state.rates.model.routes[clock >> 1]
        if not state.compartments[route.by].steady and people.visits[source].stamp != entry.stamp:
            return False
        transition, layer = route.transition, route.layer
        if state.partners.follows and state.graph.layers[layer].changes:  # they may have parted
            row = row_of(state.partners, person, layer)
            if position_of(state.partners, row, source, state.run.time) < 0:
                return False
        moves = people.compartment[person] == route.source
        moves = moves and (not route.varies or _is_contact_kept(state, entry))
    elif entry.link == RECOUNT:
        if people.visits[person].stamp == entry.stamp:
            count_again(state, person)
        return False
    elif entry.link == EXIT:
        moves = people.visits[person].stamp == entry.stamp
    else:
        person = _try_exit(state, scheduler, entry)
        moves = person >= 0
    if moves:
        take_transition(state, person, transition, source, layer)
        schedule_person(state, scheduler, person)
    if entry.link >= 0 and scheduler.reach[people.compartment[person], route.source]:
        _schedule_again(state, scheduler, entry)
    return bool(moves)


@routine
def _schedule_again(state: NetworkState, scheduler: Scheduler, entry: Row) -> None:
    """The link's next contact."""
    clock, source, target = entry.clock, entry.source, entry.person
    route = state.rates.model.routes[clock >> 1]
    if state.graph.layers[route.layer].changes:
        arguments = state, scheduler, np.int64(clock), np.int64(source), np.int64(target)
        call_at(scheduler.schedule_partners, arguments)
    else:
        key = derive(visit_key(state, source), route.tag)
        schedule_contact(state, scheduler, clock, source, target, entry.link, key, 0.0)


@inline
def _is_kept(entry: Row, base: float, ceiling: float, now: float) -> bool:
    low, high = (base, ceiling) if entry.clock & 1 else (0.0, base)
    return low + height(entry.mark) * (high - low) < now


@routine
def _is_contact_kept(state: NetworkState, entry: Row) -> bool:
    rates, roster = state.rates, state.graph.roster
    route = rates.model.routes[entry.clock >> 1]
    giver, taker = group_of(roster, entry.source), group_of(roster, entry.person)
    scheduled = group_at_risk(state, entry.person)
    return _is_kept(
        entry,
        contact_rate(rates, BASE, route, giver, scheduled),
        contact_rate(rates, CEILING, route, giver, scheduled),
        contact_rate(rates, NOW, route, giver, taker),
    )


@routine
def _try_exit(state: NetworkState, scheduler: Scheduler, entry: Row) -> int:
    """Who takes a pooled exit or one whose rate varies, or -1. The clock goes on either way."""
    clock, person, values = entry.clock, entry.person, state.rates.values
    transition = state.rates.model.transitions[clock >> 1]
    group = person if entry.link == POOL else group_of(state.graph.roster, person)
    row = transition.first
    kept = _is_kept(
        entry, values[BASE, row, group], values[CEILING, row, group], values[NOW, row, group]
    )
    if entry.link == POOL:
        schedule_pool(state, scheduler, clock, group)
        if not kept or scheduler.resting[clock, group]:
            return -1
        key = derive(pool_key(state, clock >> 1, group), entry.mark)
        return draw_from_pool(state, key, clock >> 1, group)
    if state.people.visits[person].stamp != entry.stamp:
        return -1
    if not kept:
        schedule_trial(state, scheduler, clock, person)
    return int(person) if kept else -1
