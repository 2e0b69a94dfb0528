"""The event loop."""

from kermack.engines.individual.course import NO_ROOM, RUNNING, check_limits, end_run
from kermack.engines.individual.network.points import height
from kermack.engines.individual.network.scheduling import (
    EXIT,
    POOL,
    Schedule,
    pool_key,
    schedule_contact,
    schedule_person,
    schedule_pool,
    schedule_trial,
)
from kermack.engines.individual.placing import group_of
from kermack.engines.individual.queue import clear, earliest, pop
from kermack.engines.individual.rates import BASE, CEILING, NOW, contact_rate, evaluate_rates
from kermack.engines.individual.world import (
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
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.references import Ref, prefetch, refer_forward
from kermack.jit.vectors import WIDTH
from kermack.sampling.streams import derive

_TURNS_BETWEEN_CHECKS = 256
_AHEAD = 3  # entries
_NEIGHBOURS_AHEAD = 12


@kernel
def run_events(given: World, schedule: Schedule) -> tuple[int, int, int, int]:
    world, plan = refer_forward(given), refer_forward(schedule)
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
                _look_ahead(world, plan)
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
        schedule_person(world, plan, world.people.touched[position])
        if position % _TURNS_BETWEEN_CHECKS == 0:
            check_limits(world.course)
            if world.course.status != RUNNING or plan.queue.room < 0:
                return


@inline
def _look_ahead(world: Ref, plan: Ref) -> None:
    """On a large network, waiting for memory would take most of the time.

    Each stage fetches what the next needs in order to know where to look.
    """
    queue, people, adjacency = plan.queue, world.people, world.graph.adjacency
    if queue.head + 3 * _AHEAD >= queue.tail:
        return
    _fetch_person(world, plan, queue.near[queue.head + 3 * _AHEAD])
    if queue.heap_size > 2 and queue.heap[1].time == world.course.time:
        _fetch_person(world, plan, queue.heap[2])
        _fetch_person(world, plan, queue.heap[3])
    elif queue.heap_size:
        _fetch_links(adjacency, queue.heap[1])
    _fetch_links(adjacency, queue.near[queue.head + 2 * _AHEAD])
    entry = queue.near[queue.head + _AHEAD]
    first = adjacency.offsets[entry.person * (entry.link >= 0)]
    if first + _NEIGHBOURS_AHEAD <= len(adjacency.neighbours):
        for link in range(_NEIGHBOURS_AHEAD):
            prefetch(people.state, adjacency.neighbours[first + link])


@inline
def _fetch_person(world: Ref, plan: Ref, entry: Ref) -> None:
    prefetch(world.people.visits, entry.person)
    prefetch(world.people.state, entry.person)
    prefetch(world.graph.adjacency.offsets, entry.person)
    prefetch(world.graph.adjacency.offsets, entry.person + 1)
    if plan.returns:
        prefetch(world.people.visits, entry.source)
        prefetch(world.people.state, entry.source)


@inline
def _fetch_links(adjacency: Ref, entry: Ref) -> None:
    first = adjacency.offsets[entry.person * (entry.link >= 0)]
    prefetch(adjacency.neighbours, first)
    prefetch(adjacency.neighbours, first + WIDTH - 1)


@inline
def _fire(world: Ref, plan: Ref, entry: Ref) -> bool:
    """Whether the entry moved anyone."""
    people, clock = world.people, entry.clock
    person, source, transition, layer = (
        entry.person,
        entry.source,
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
        key = derive(visit_key(world, source), channel.tag)
        schedule_contact(world, plan, clock, source, person, entry.link, key, 0.0)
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
        group_of(roster, entry.source),
        group_of(roster, entry.person),
    )
    return _is_kept(
        entry,
        contact_rate(rates, BASE, channel, giver, taker),
        contact_rate(rates, CEILING, channel, giver, taker),
        contact_rate(rates, NOW, channel, giver, taker),
    )


@routine
def _try_exit(world: Ref, plan: Ref, entry: Ref) -> int:
    """Who takes a pooled exit or one whose rate varies, or -1. The clock goes on either way."""
    clock, person, values = entry.clock, entry.person, world.rates.values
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
