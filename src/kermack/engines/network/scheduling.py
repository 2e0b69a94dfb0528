"""Puts the next point of each clock into the queue.

A clock is a person's exit, a link's contacts or a group's pooled transition, numbered
`2 * (channel or transition) + strip`. Strip 0 runs at the rate's base, and strip 1 at the surplus.
Each is keyed by whose it is and counts time from that person's entry, so the same chance events
happen in paired scenarios, even on other dates.
"""

import math
from typing import NamedTuple

import numpy as np

from kermack.compiling import inline, routine
from kermack.engines.individuals.graph import link_weight, moment_of, open_time
from kermack.engines.individuals.placing import group_of
from kermack.engines.individuals.purposes import POOLING
from kermack.engines.individuals.rates import (
    BASE,
    CEILING,
    contact_rate,
    draw_branch,
    draw_duration,
)
from kermack.engines.individuals.references import Ref
from kermack.engines.individuals.rules import CONTACT, DURATION
from kermack.engines.individuals.world import is_pooled, pool_size, visit_key
from kermack.engines.network.points import least_gap, mark_of, next_point
from kermack.engines.network.queue import Queue, push
from kermack.sampling.instructions import to_bits
from kermack.sampling.streams import Key, derive

EXIT, TRIAL, POOL = -1, -2, -3  # in place of a link
CHUNK = 256


class Schedule(NamedTuple):
    queue: Queue
    reach: np.ndarray  # bool [compartment, compartment]: whether one can ever lead to the other
    resting: np.ndarray  # bool [clock, group]: a pooled clock stopped while its source is empty
    likely: np.ndarray  # int64[CHUNK]
    end: float


@inline
def strip_of(key: Key, strip: int, base: float, ceiling: float) -> tuple[Key, float]:
    """A strip's key and rate. Each size of surplus is an independent process."""
    if strip:
        return derive(key, to_bits(ceiling - base)), ceiling - base
    return key, base


@inline
def _own_strip(world: Ref, key: Key, clock: int, group: int) -> tuple[Key, float]:
    transition, values = world.rates.rules.transitions[clock >> 1], world.rates.values
    base, ceiling = values[BASE, transition.row, group], values[CEILING, transition.row, group]
    return strip_of(derive(key, transition.tag), clock & 1, base, ceiling)


@inline
def pool_key(world: Ref, index: int, group: int) -> Key:
    key = derive(world.course.keys[world.course.position], POOLING)
    return derive(derive(key, group), world.rates.rules.transitions[index].source)


@routine
def schedule_pool(world: Ref, plan: Ref, clock: int, group: int) -> None:
    transition = world.rates.rules.transitions[clock >> 1]
    plan.resting[clock, group] = world.course.present[transition.source, group] == 0
    if not plan.resting[clock, group]:
        key, rate = _own_strip(world, pool_key(world, clock >> 1, group), clock, group)
        rate *= pool_size(world, transition, group)
        time, number = next_point(key, rate, 0.0, world.course.time, plan.end)
        if time < math.inf:
            push(plan.queue, time, group, -1, POOL, clock, 0, mark_of(key, number))


@routine
def schedule_trial(world: Ref, plan: Ref, clock: int, person: int) -> None:
    """The next chance to take an exit whose rate varies."""
    visit, group = world.people.visits[person], group_of(world.graph.roster, person)
    key, rate = _own_strip(world, visit_key(world, person), clock, group)
    end = min(visit.until, plan.end)
    time, number = next_point(key, rate, visit.entered, world.course.time, end)
    if time < math.inf:
        push(plan.queue, time, person, -1, TRIAL, clock, visit.stamp, mark_of(key, number))


@inline
def link_key(key: Key, neighbours: np.ndarray, first: int, link: int) -> Key:
    """A link is known by its far end, and by how many to that end come before it in its row."""
    target, twin = np.int64(neighbours[np.uint64(link)]), link
    while twin > first and neighbours[np.uint64(twin - 1)] == target:
        twin -= 1
    return derive(key, target + ((link - twin) << 32))


@routine
def schedule_contact(world: Ref, plan: Ref, clock: int, source: int, link: int, key: Key) -> None:
    """The link's next contact that could infect, for a neighbour who may yet be susceptible."""
    graph, people, rates = world.graph, world.people, world.rates
    channel, visit = rates.rules.channels[clock >> 1], people.visits[source]
    target = np.int64(graph.adjacency.neighbours[link])
    after, end = world.course.time, min(visit.until, plan.end)
    if world.compartments[people.state[target]].steady:
        after = max(after, people.visits[target].until)
        if after >= end:
            return
    giver, taker = group_of(graph.roster, source), group_of(graph.roster, target)
    base = contact_rate(rates, BASE, channel, giver, taker)
    ceiling = contact_rate(rates, CEILING, channel, giver, taker) if clock & 1 else base
    key, rate = strip_of(key, clock & 1, base, ceiling)
    rate *= link_weight(graph, channel.layer, link)
    if graph.layers[channel.layer].timed:
        time, number = _while_open(graph, channel.layer, link, key, rate, visit.entered, after, end)
    else:
        time, number = next_point(key, rate, visit.entered, after, end)
    if time < math.inf:
        mark = mark_of(key, number) if channel.varies else 0
        push(plan.queue, time, target, source, link, clock, visit.stamp, mark)


@routine
def _while_open(
    graph: Ref,
    layer: int,
    link: int,
    key: Key,
    rate: float,
    origin: float,
    after: float,
    end: float,
) -> tuple[float, int]:
    """`next_point` on a clock that runs only while the link is open."""
    start, last = open_time(graph, layer, link, origin), open_time(graph, layer, link, end)
    opened = max(start, open_time(graph, layer, link, after))
    while True:
        opened, number = next_point(key, rate, start, opened, last)
        if opened >= last:
            return math.inf, 0
        time = moment_of(graph, layer, link, opened)
        if time > after:
            return min(time, end), number


@inline
def _schedule_links(world: Ref, plan: Ref, clock: int, person: int, group: int, own: Key) -> None:
    graph, rates, state, likely = world.graph, world.rates, world.people.state, plan.likely
    channel, visit = rates.rules.channels[clock >> 1], world.people.visits[person]
    neighbours, weights, any_group = graph.adjacency.neighbours, graph.weights, rates.bases.shape[2]
    most = contact_rate(rates, BASE, channel, group, any_group)
    exposure = most * graph.layers[channel.layer].weight * (visit.until - visit.entered)
    if clock & 1:
        if not _has_surplus(rates, channel, group):
            return
        exposure = math.inf
    row = channel.layer * graph.adjacency.size + person
    first, last = graph.adjacency.offsets[row], graph.adjacency.offsets[row + 1]
    key = derive(own, channel.tag)
    for start in range(first, last, CHUNK):
        # Most links see no contact in the whole stay, which one hash shows without a branch.
        count = 0
        for link in range(start, min(start + CHUNK, last)):
            weight = weights[np.uint64(link)] if len(weights) else 1.0
            likely[np.uint64(count)] = link
            count += least_gap(link_key(key, neighbours, first, link)) < exposure * weight
        kept = 0
        for turn in range(count):
            link = likely[np.uint64(kept)] = likely[np.uint64(turn)]
            kept += plan.reach[
                np.uint16(state[np.uint32(neighbours[np.uint64(link)])]), channel.source
            ]
        for turn in range(kept):
            link = likely[turn]
            schedule_contact(
                world, plan, clock, person, link, link_key(key, neighbours, first, link)
            )


@routine
def _has_surplus(rates: Ref, channel: Ref, giver: int) -> bool:
    found = False
    for taker in range(rates.bases.shape[2]):
        base = contact_rate(rates, BASE, channel, giver, taker)
        found |= contact_rate(rates, CEILING, channel, giver, taker) > base
    return found


@inline
def _book_exit(world: Ref, time: float, index: int, group: int, key: Key) -> None:
    """Write an exit straight into the output, since nothing in the run depends on it."""
    course, rules = world.course, world.rates.rules
    times, last = course.times, len(course.times) - 1
    output = min(int(time * last / times[last]) + 1, last)
    if times[output] < time or times[output - 1] >= time:
        output = _first_output(times, time)
    branch = rules.branches[draw_branch(world.rates, key, index, group)]
    course.counts[course.position, output, rules.transitions[index].source, group] -= 1
    if branch.target < rules.gone:
        course.counts[course.position, output, branch.target, group] += 1
    course.flows[course.position, output, branch.record, group] += 1
    course.events += 1


@routine
def _first_output(times: np.ndarray, time: float) -> int:
    low, high = 1, len(times) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if times[middle] < time else (low, middle)
    return low


@routine
def schedule_person(world: Ref, plan: Ref, person: int) -> None:
    """Start every clock of a person's present stay."""
    rules, visit = world.rates.rules, world.people.visits[person]
    kind = world.compartments[world.people.state[person]]
    if kind.first_exit == kind.end_exit and kind.first_channel == kind.end_channel:
        return
    group, key = np.int64(group_of(world.graph.roster, person)), visit_key(world, person)
    until, taken = math.inf, -1
    for index in range(kind.first_exit, kind.end_exit):
        transition, time = rules.transitions[index], math.inf
        if transition.kind == DURATION:
            own = derive(key, transition.tag)
            time = visit.entered + draw_duration(world.rates, own, transition, group)
        elif not (transition.kind == CONTACT or transition.varies or is_pooled(world, transition)):
            own, rate = _own_strip(world, key, 2 * index, group)
            time = next_point(own, rate, visit.entered, visit.entered, plan.end)[0]
        if time < until:
            until, taken = time, index
    visit.until = until
    if until <= plan.end:
        if kind.settles:
            _book_exit(world, until, taken, group, key)
        else:
            push(plan.queue, until, person, -1, EXIT, 2 * taken, visit.stamp, 0)
    if not kind.steady:
        _schedule_unsteady(world, plan, person, group)
    for index in range(kind.first_channel, kind.end_channel):
        for strip in range(1 + rules.channels[index].varies):
            _schedule_links(world, plan, 2 * index + strip, person, group, key)


@routine
def _schedule_unsteady(world: Ref, plan: Ref, person: int, group: int) -> None:
    kind = world.compartments[world.people.state[person]]
    for clock in range(2 * kind.first_exit, 2 * kind.end_exit):
        transition = world.rates.rules.transitions[clock >> 1]
        if is_pooled(world, transition):
            if plan.resting[clock, group]:
                schedule_pool(world, plan, clock, group)
        elif transition.varies and transition.kind != CONTACT:
            schedule_trial(world, plan, clock, person)
