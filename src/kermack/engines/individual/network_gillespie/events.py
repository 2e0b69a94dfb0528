"""The direct method's loop."""

import math

import numpy as np

from kermack.engines.individual.course import RUNNING, check_limits, end_run
from kermack.engines.individual.graph import next_opening
from kermack.engines.individual.network_gillespie.leaves import (
    Choices,
    channel_rate,
    exit_rate,
    update_link,
    update_person,
    update_pools,
)
from kermack.engines.individual.network_gillespie.tree import empty, find_leaf, set_leaf, total
from kermack.engines.individual.placing import group_of
from kermack.engines.individual.purposes import STEPPING
from kermack.engines.individual.queue import clear, earliest, pop, push
from kermack.engines.individual.rates import CEILING, NOW, evaluate_rates
from kermack.engines.individual.world import (
    World,
    attend_to,
    begin_world,
    clear_world,
    draw_from_pool,
    horizon,
    next_moved,
    pass_time,
    take_transition,
)
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.references import Ref, refer_forward
from kermack.sampling.scalar import exponential
from kermack.sampling.streams import Key, derive, uniform


@kernel
def run_direct(given: World, leaves: Choices) -> tuple[int, int, int, int]:
    world, choices = refer_forward(given), refer_forward(leaves)
    course = world.course
    while True:
        begin_world(world)
        clear(choices.closed)
        stream, turn = derive(course.keys[course.position], STEPPING), 0
        # The wait at rate 1 that was left at `since`, from when the total has been `rate`.
        wait, since, rate = exponential(derive(stream, turn)), 0.0, 0.0
        while course.status == RUNNING:
            if world.stale or world.moved:
                _catch_up(world, choices)
            if total(choices.tree) != rate:
                wait = max(0.0, wait - rate * (course.time - since))
                since, rate = course.time, total(choices.tree)
            time = since + wait / rate if rate > 0.0 else math.inf
            opening = earliest(choices.closed)
            if opening < min(time, horizon(world)):
                course.time, entry = opening, pop(choices.closed, opening)
                update_link(world, choices, entry.source, entry.clock, entry.link)
                continue
            if time > horizon(world):
                pass_time(world)
                continue
            course.time = time
            if _fire(world, choices, derive(stream, turn)) and world.agenda.watchful:
                attend_to(world)
            turn += 1
            wait, since, rate = exponential(derive(stream, turn)), time, 0.0
            check_limits(course)
        empty(choices.tree)
        clear_world(world)
        if not end_run(course):
            return course.status, course.position, course.reported, course.logged


@routine
def _catch_up(world: Ref, choices: Ref) -> None:
    while world.moved:
        update_person(world, choices, next_moved(world))
    if world.stale:
        world.stale = False
        for group in range(world.course.present.shape[1]):
            update_pools(world, choices, group)
        for position in range(world.touched):
            update_person(world, choices, world.people.touched[position])


@inline
def _fire(world: Ref, choices: Ref, key: Key) -> bool:
    """Pick a leaf by its ceiling, thin it to its present rate, and say whether anyone moved."""
    if world.rates.timed:
        evaluate_rates(world.rates, world.course, world.course.time)
    leaf, source, layer = find_leaf(choices.tree, uniform(key, 1)), -1, -1
    level = uniform(key, 2) * choices.tree.sums[leaf]
    if leaf < choices.first_person:
        adjacency = world.graph.adjacency
        layer, source = divmod(_row_of(adjacency.offsets, leaf), adjacency.size)
        person = adjacency.neighbours[leaf]
        if world.graph.layers[layer].timed and _is_closed(world, choices, source, layer, leaf):
            return False
        transition = _contact_at(world, level, source, layer, leaf)
    elif leaf < choices.first_pool:
        person = leaf - choices.first_person
        transition = _exit_at(world, level, person)
    else:
        transitions, values = world.rates.rules.transitions, world.rates.values
        group, transition = divmod(leaf - choices.first_pool, len(transitions))
        row = transitions[transition].row
        if uniform(key, 2) * values[CEILING, row, group] >= values[NOW, row, group]:
            return False
        person = draw_from_pool(world, derive(key, 0), transition, group)
    if person < 0 or transition < 0:
        return False
    take_transition(world, person, transition, source, layer)
    update_person(world, choices, person)
    return True


@inline
def _row_of(offsets: np.ndarray, link: int) -> int:
    low, high = 0, len(offsets) - 1
    while low + 1 < high:
        middle = (low + high) >> 1
        low, high = (middle, high) if offsets[middle] <= link else (low, middle)
    return low


@inline
def _is_closed(world: Ref, choices: Ref, source: int, layer: int, link: int) -> bool:
    """A closed link is set aside until it opens, so it is drawn in vain about once a spell."""
    opening = next_opening(world.graph, layer, link, world.course.time)
    if opening > world.course.time and choices.closed.room > 0:
        set_leaf(choices.tree, link, 0.0)
        if opening < math.inf:
            push(choices.closed, opening, -1, source, link, layer, 0, 0)
    return bool(opening > world.course.time)


@inline
def _contact_at(world: Ref, level: float, source: int, layer: int, link: int) -> int:
    kind, channels = world.compartments[world.people.state[source]], world.rates.rules.channels
    for index in range(kind.first_channel, kind.end_channel):
        level -= channel_rate(world, NOW, channels[index], source, layer, link)
        if level < 0.0:
            return int(channels[index].transition)
    return -1


@inline
def _exit_at(world: Ref, level: float, person: int) -> int:
    kind = world.compartments[world.people.state[person]]
    group = group_of(world.graph.roster, person)
    for index in range(kind.first_exit, kind.end_exit):
        level -= exit_rate(world, NOW, world.rates.rules.transitions[index], group)
        if level < 0.0:
            return index
    return -1
