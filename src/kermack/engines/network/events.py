"""The event loop."""

import numpy as np

from kermack.compiling import inline, kernel, routine
from kermack.engines.individuals.course import NO_ROOM, RUNNING, check_limits, end_run
from kermack.engines.individuals.placing import group_of
from kermack.engines.individuals.rates import BASE, CEILING, NOW, contact_rate, evaluate_rates
from kermack.engines.individuals.references import Ref, prefetch, refer
from kermack.engines.individuals.world import (
    World,
    attend_to,
    begin_world,
    clear_world,
    draw_from_pool,
    horizon,
    is_pooled,
    next_moved,
    pass_time,
    take_transition,
    visit_key,
)
from kermack.engines.network.points import height
from kermack.engines.network.queue import clear, earliest, pop
from kermack.engines.network.scheduling import (
    EXIT,
    POOL,
    Schedule,
    link_key,
    pool_key,
    schedule_contact,
    schedule_person,
    schedule_pool,
    schedule_trial,
)
from kermack.sampling.streams import derive

_TURNS_BETWEEN_CHECKS = 256
_AHEAD = 6


@kernel
def run_events(given: World, schedule: Schedule) -> tuple[int, int, int, int]:
    world, plan = refer(given), refer(schedule)
    course = world.course
    while True:
        begin_world(world)
        turns = 0
        while course.status == RUNNING:
            if world.stale or world.moved:
                _catch_up(world, plan)
            time = earliest(plan.queue)
            if plan.queue.room < 0:
                course.status = NO_ROOM
            elif time > horizon(world):
                pass_time(world)
            else:
                course.time = time
                _look_ahead(world, plan.queue)
                if _fire(world, plan, pop(plan.queue, time)) and world.agenda.watchful:
                    attend_to(world)
                turns += 1
                if turns % _TURNS_BETWEEN_CHECKS == 0:
                    check_limits(course)
        clear_world(world)
        if not end_run(course):
            return course.status, course.position, course.reported, course.logged


@routine
def _catch_up(world: Ref, plan: Ref) -> None:
    """Schedule those whom interventions have moved, or else everything afresh."""
    while world.moved:
        person = next_moved(world)
        if not world.stale:
            schedule_person(world, plan, person)
    if not world.stale:
        return
    world.stale, transitions = False, world.rates.rules.transitions
    clear(plan.queue)
    for clock in range(2 * len(transitions)):
        for group in range(plan.resting.shape[1]):
            if is_pooled(world, transitions[clock >> 1]):
                schedule_pool(world, plan, clock, group)
    for position in range(world.touched):
        schedule_person(world, plan, np.int64(world.people.touched[position]))
        if position % _TURNS_BETWEEN_CHECKS == 0:
            check_limits(world.course)
            if world.course.status != RUNNING or plan.queue.room < 0:
                return


@inline
def _look_ahead(world: Ref, queue: Ref) -> None:
    """On a large network, waiting for memory would take most of the time."""
    if queue.head + 2 * _AHEAD < queue.tail:
        adjacency, later = world.graph.adjacency, queue.near[queue.head + 2 * _AHEAD].person
        prefetch(world.people.visits, later)
        prefetch(world.people.state, later)
        prefetch(adjacency.offsets, later)
        sooner = queue.near[queue.head + _AHEAD]
        if sooner.link >= 0:
            prefetch(adjacency.neighbours, adjacency.offsets[sooner.person])
            prefetch(adjacency.neighbours, adjacency.offsets[sooner.person + 1] - 1)


@inline
def _fire(world: Ref, plan: Ref, entry: Ref) -> bool:
    """Whether the entry moved anyone."""
    people, clock = world.people, np.int64(entry.clock)
    person, source, transition, layer = (
        np.int64(entry.person),
        np.int64(entry.source),
        clock >> 1,
        -1,
    )
    if world.rates.timed:
        evaluate_rates(world.rates, world.course, world.course.time)
    if entry.link >= 0:
        channel = world.rates.rules.channels[clock >> 1]
        if not world.compartments[channel.by].steady and people.visits[source].stamp != entry.stamp:
            return False
        transition, layer = channel.transition, channel.layer
        moves = people.state[person] == channel.source
        moves = moves and (not channel.varies or _is_contact_kept(world, entry))
    elif entry.link == EXIT:
        moves = people.visits[person].stamp == entry.stamp
    else:
        person = _try_exit(world, plan, entry)
        moves = person >= 0
    if moves:
        take_transition(world, person, transition, source, layer)
        schedule_person(world, plan, person)
    if entry.link >= 0 and plan.reach[people.state[person], channel.source]:
        _continue_contacts(world, plan, entry)
    return bool(moves)


@inline
def _is_kept(entry: Ref, base: float, ceiling: float, now: float) -> bool:
    low, high = (base, ceiling) if entry.clock & 1 else (0.0, base)
    return low + height(entry.mark) * (high - low) < now


@routine
def _is_contact_kept(world: Ref, entry: Ref) -> bool:
    rates, roster = world.rates, world.graph.roster
    channel = rates.rules.channels[entry.clock >> 1]
    giver, taker = (
        group_of(roster, np.int64(entry.source)),
        group_of(roster, np.int64(entry.person)),
    )
    return _is_kept(
        entry,
        contact_rate(rates, BASE, channel, giver, taker),
        contact_rate(rates, CEILING, channel, giver, taker),
        contact_rate(rates, NOW, channel, giver, taker),
    )


@inline
def _continue_contacts(world: Ref, plan: Ref, entry: Ref) -> None:
    adjacency, channel = world.graph.adjacency, world.rates.rules.channels[entry.clock >> 1]
    source, link = np.int64(entry.source), np.int64(entry.link)
    first = adjacency.offsets[channel.layer * adjacency.size + source]
    key = link_key(derive(visit_key(world, source), channel.tag), adjacency.neighbours, first, link)
    schedule_contact(world, plan, np.int64(entry.clock), source, link, key)


@routine
def _try_exit(world: Ref, plan: Ref, entry: Ref) -> int:
    """Who takes a pooled exit or one whose rate varies, or -1. The clock goes on either way."""
    clock, person, values = np.int64(entry.clock), np.int64(entry.person), world.rates.values
    transition = world.rates.rules.transitions[clock >> 1]
    group = person if entry.link == POOL else group_of(world.graph.roster, person)
    row = transition.row
    kept = _is_kept(
        entry, values[BASE, row, group], values[CEILING, row, group], values[NOW, row, group]
    )
    if entry.link == POOL:
        schedule_pool(world, plan, clock, group)
        if not kept or plan.resting[clock, group]:
            return -1
        key = derive(pool_key(world, clock >> 1, group), entry.mark)
        return draw_from_pool(world, key, clock >> 1, group)
    if world.people.visits[person].stamp != entry.stamp:
        return -1
    if not kept:
        schedule_trial(world, plan, clock, person)
    return int(person) if kept else -1
