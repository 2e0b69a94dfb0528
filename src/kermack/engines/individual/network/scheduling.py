"""Puts the next point of each clock into the queue.

A clock is a person's exit, a link's contacts or a group's pooled transition, numbered
`2 * (channel or transition) + strip`. Strip 0 runs at the rate's base, and strip 1 at the surplus.
Each is keyed by whose it is and counts time from that person's entry, so the same chance events
happen in paired scenarios, even on other dates.
"""

import math
from typing import NamedTuple

import numpy as np

from kermack.engines.individual.graph import link_weight, moment_of, open_time
from kermack.engines.individual.network.points import Process, mark_of, next_point, strip_of
from kermack.engines.individual.network.sifting import likely_links
from kermack.engines.individual.placing import group_of
from kermack.engines.individual.purposes import POOLING
from kermack.engines.individual.queue import Queue, push
from kermack.engines.individual.rates import (
    BASE,
    CEILING,
    contact_rate,
    draw_branch,
    draw_duration,
)
from kermack.engines.individual.rules import CONTACT, DURATION
from kermack.engines.individual.world import is_pooled, pool_size, visit_key
from kermack.jit.bits import lowest_bit
from kermack.jit.compiling import inline, routine
from kermack.jit.references import Ref, prefetch
from kermack.jit.vectors import WIDTH
from kermack.sampling.streams import Key, derive

EXIT, TRIAL, POOL = -1, -2, -3  # in place of a link


class Schedule(NamedTuple):
    queue: Queue
    reach: np.ndarray  # bool [compartment, compartment]: whether one can ever lead to the other
    resting: np.ndarray  # bool [clock, group]: a pooled clock stopped while its source is empty
    gaps: np.ndarray  # float64[WIDTH]
    returns: bool  # whether anyone can become susceptible to a contact again
    has_twins: bool
    end: float


@inline
def _exit_process(world: Ref, key: Key, clock: int, group: int, people: float) -> Process:
    transition, values = world.rates.rules.transitions[clock >> 1], world.rates.values
    base, ceiling = values[BASE, transition.row, group], values[CEILING, transition.row, group]
    return strip_of(key, transition.tag, clock & 1, base, ceiling, people)


@inline
def pool_key(world: Ref, index: int, group: int) -> Key:
    key = derive(world.course.keys[world.course.position], POOLING)
    return derive(derive(key, group), world.rates.rules.transitions[index].source)


@routine
def schedule_pool(world: Ref, plan: Ref, clock: int, group: int) -> None:
    transition = world.rates.rules.transitions[clock >> 1]
    plan.resting[clock, group] = world.course.present[transition.source, group] == 0
    if not plan.resting[clock, group]:
        key, people = pool_key(world, clock >> 1, group), pool_size(world, transition, group)
        process = _exit_process(world, key, clock, group, people)
        time, number = next_point(process, 0.0, world.course.time, plan.end, 0.0)
        if time < math.inf:
            push(plan.queue, time, group, -1, POOL, clock, 0, mark_of(process, number))


@routine
def schedule_trial(world: Ref, plan: Ref, clock: int, person: int) -> None:
    """The next chance to take an exit whose rate varies."""
    visit, group = world.people.visits[person], group_of(world.graph.roster, person)
    process = _exit_process(world, visit_key(world, person), clock, group, 1.0)
    end = min(visit.until, plan.end)
    time, number = next_point(process, visit.entered, world.course.time, end, 0.0)
    if time < math.inf:
        push(plan.queue, time, person, -1, TRIAL, clock, visit.stamp, mark_of(process, number))


@inline
def _earlier_twins(adjacency: Ref, layer: int, source: int, link: int) -> int:
    """A link is known by its far end, and by how many to that end come before it in its row."""
    first, twin = adjacency.offsets[layer * adjacency.size + source], link
    while twin > first and adjacency.neighbours[twin - 1] == adjacency.neighbours[link]:
        twin -= 1
    return link - twin


@routine
def schedule_contact(
    world: Ref, plan: Ref, clock: int, source: int, target: int, link: int, key: Key, gap: float
) -> None:
    """The link's next contact that could infect, for a neighbour who may yet be susceptible."""
    graph, people, rates = world.graph, world.people, world.rates
    channel, visit = rates.rules.channels[clock >> 1], people.visits[source]
    after, end = world.course.time, min(visit.until, plan.end)
    if world.compartments[people.state[target]].steady:
        after = max(after, people.visits[target].until)
        if after >= end:
            return
    giver, taker = group_of(graph.roster, source), group_of(graph.roster, target)
    base = contact_rate(rates, BASE, channel, giver, taker)
    ceiling = contact_rate(rates, CEILING, channel, giver, taker) if clock & 1 else base
    name, weight = target, link_weight(graph, channel.layer, link)
    if plan.has_twins:
        name += _earlier_twins(graph.adjacency, channel.layer, source, link) << 32
    process = strip_of(key, name, clock & 1, base, ceiling, weight)
    if graph.layers[channel.layer].timed:
        time, number = _while_open(graph, channel.layer, link, process, visit.entered, after, end)
    else:
        time, number = next_point(process, visit.entered, after, end, gap)
    if time < math.inf:
        mark = mark_of(process, number) if channel.varies else 0
        push(plan.queue, time, target, source, link, clock, visit.stamp, mark)


@routine
def _while_open(
    graph: Ref, layer: int, link: int, process: Process, origin: float, after: float, end: float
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
def _schedule_links(world: Ref, plan: Ref, clock: int, person: int, group: int, own: Key) -> None:
    graph, rates, people = world.graph, world.rates, world.people
    channel, visit = rates.rules.channels[clock >> 1], people.visits[person]
    if clock & 1 and not _has_surplus(rates, channel, group):
        return
    most = contact_rate(rates, BASE, channel, group, rates.bases.shape[2])
    exposure = most * graph.layers[channel.layer].weight * (visit.until - visit.entered)
    screened = not (clock & 1 or plan.has_twins)  # or else the processes have other names
    if not screened:
        exposure = math.inf
    neighbours, row = graph.adjacency.neighbours, channel.layer * graph.adjacency.size + person
    key, end = derive(own, channel.tag), graph.adjacency.offsets[row + 1]
    for start in range(graph.adjacency.offsets[row], end, WIDTH):
        likely, kept = likely_links(graph, key, start, end, exposure, plan.gaps), 0
        while likely:
            lane, likely = lowest_bit(likely), likely & (likely - 1)
            kept |= plan.reach[people.state[neighbours[start + lane]], channel.source] << lane
            if plan.returns:
                prefetch(people.visits, neighbours[start + lane])
        while kept:
            lane, kept = lowest_bit(kept), kept & (kept - 1)
            link, gap = start + lane, plan.gaps[lane] * screened
            schedule_contact(world, plan, clock, person, neighbours[link], link, key, gap)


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
    output = min(int(time * (last / times[last])) + 1, last)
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
    group, key = group_of(world.graph.roster, person), visit_key(world, person)
    until, taken = math.inf, -1
    for index in range(kind.first_exit, kind.end_exit):
        transition, time = rules.transitions[index], math.inf
        if transition.kind == DURATION:
            own = derive(key, transition.tag)
            time = visit.entered + draw_duration(world.rates, own, transition, group)
        elif not (transition.kind == CONTACT or transition.varies or is_pooled(world, transition)):
            process = _exit_process(world, key, 2 * index, group, 1.0)
            time = next_point(process, visit.entered, visit.entered, plan.end, 0.0)[0]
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
