"""A day's transmission, worked out from the sources, so that the rest of the links cost nothing."""

import numpy as np

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.contact_reduction import reduction_of, susceptibility
from kermack.engines.individual.agents.progression import propose_today, spend_hazard
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.values import day_key, highest, kind_of, overall, value
from kermack.engines.individual.graph import open_time
from kermack.engines.individual.run import RUNNING, check_limits
from kermack.engines.individual.transitions import CONTACT
from kermack.engines.runtime.switches import is_on
from kermack.jit.bits import equal_lanes, lanes_of, load_people, lowest_bit
from kermack.jit.compiling import inline, routine
from kermack.jit.masked import leading, load
from kermack.jit.references import call_at, prefetch
from kermack.jit.vectors import WIDTH
from kermack.sampling.fastmath import log1p_positive
from kermack.sampling.streams import derive, uniform

_AHEAD = 16  # sources whose links are fetched before they are needed


@routine
def open_layers(state: AgentsState) -> None:
    """Settle each layer's links and weight for today."""
    contacts, today = state.contacts, state.memory.today
    for index in range(len(contacts.versions)):
        version = contacts.versions[index]
        if is_on(state.interventions, version.switch):
            today[version.layer].version, today[version.layer].weighted = index, version.weighted
            today[version.layer].first_row = version.row * max(state.graph.adjacency.size, 1)
            factor = overall(state, contacts.layers[version.layer].factor)
            today[version.layer].weight = version.weight * factor
            today[version.layer].scale = version.weight * factor * state.dt
            today[version.layer].changes = version.changes
    for index in range(len(contacts.layers)):
        layer, ceiling = contacts.layers[index], 1.0
        for reduction in range(layer.first_reduction, layer.end_reduction):
            ceiling *= max(1.0, highest(state, contacts.reductions[reduction].inward, -1))
        today[index].ceiling, today[index].tag = ceiling, layer.tag
        today[index].is_reduced = layer.end_reduction > layer.first_reduction


@routine
def time_open(state: AgentsState, row: int, link: int, start: float, end: float) -> float:
    graph = state.graph
    return open_time(graph, row, link, end) - open_time(graph, row, link, start)


@inline
def weekday(state: AgentsState) -> int:
    return (state.first_weekday + state.step) % 7


@inline
def fetch_row(neighbours: np.ndarray, start: int) -> None:
    """Two vectors' worth of links, which lie across three cache lines."""
    for line in range(3):
        prefetch(neighbours, start + line * WIDTH)


@routine
def _along_links(state: AgentsState, layer: int, count: int) -> None:
    """Draw for every link of a batch of sources, and note the few draws that might transmit.

    A second link to the same person is always noted, since it needs a draw of its own.
    """
    graph, memory, today = state.graph, state.memory, state.memory.today[layer]
    offsets, neighbours = graph.adjacency.offsets[today.first_row :], graph.adjacency.neighbours
    sources, hits, bounds, found = memory.sources, memory.hits, memory.bounds, 0
    scale, ceiling, tag, has_twins = (
        today.scale,
        today.ceiling,
        today.tag,
        state.contacts.has_twins,
    )
    to_next_layer = memory.today[min(layer + 1, len(memory.today) - 1)].first_row - today.first_row
    for position in range(min(_AHEAD, count)):
        fetch_row(neighbours, offsets[sources[position].person])
    for position in range(count):
        fetch_row(neighbours, offsets[sources[min(position + _AHEAD, count - 1)].person])
        source = sources[position]
        person, transition, exposure = source.person, source.transition, source.strength * scale
        prefetch(offsets, to_next_layer + person)
        if today.is_reduced:
            exposure *= reduction_of(state, layer, person, -1)
        key, most = derive(source.key, tag), exposure * ceiling * bounds[transition]
        start, end, repeats = offsets[person], offsets[person + 1], 0
        while start < end:
            inside = leading(end - start)
            targets = load_people(neighbours, start, inside)
            if today.weighted:
                lanes = lanes_of(uniform(key, targets) < most * load(graph.weights, start, inside))
            else:
                lanes = lanes_of(uniform(key, targets) < most)
            if has_twins:
                following = leading(end - start - 1)
                same = equal_lanes(targets, load_people(neighbours, start + 1, following))
                repeats = repeats >> WIDTH | (same & lanes_of(following)) << 1
            lanes, hit = (lanes | repeats) & lanes_of(inside), hits[found]
            hit.key, hit.exposure, hit.start, hit.lanes = key, exposure, start, lanes
            hit.person, hit.transition = person, transition
            found, start = found + (lanes != 0), start + WIDTH
            if found == len(hits):
                _follow_up(state, layer, found)
                found = 0
    _follow_up(state, layer, found)


@routine
def _follow_up(state: AgentsState, layer: int, count: int) -> None:
    adjacency, memory, today = (state.graph.adjacency, state.memory, state.memory.today[layer])
    neighbours = adjacency.neighbours
    for position in range(count):
        target = neighbours[memory.hits[position].start + lowest_bit(memory.hits[position].lanes)]
        prefetch(memory.compartment, target)
        prefetch(memory.people, target)
        prefetch(memory.clocks, target)
    for position in range(count):
        hit = memory.hits[position]
        lanes, first = hit.lanes, adjacency.offsets[today.first_row + hit.person]
        while lanes:
            link = earliest = hit.start + lowest_bit(lanes)
            lanes &= lanes - 1
            target = neighbours[link]
            if memory.compartment[target] == state.model.transitions[hit.transition].source:
                while earliest > first and neighbours[earliest - 1] == target:
                    earliest -= 1
                u = uniform(hit.key, (link - earliest) << 32 | target)
                if (
                    today.weighted
                    or u < hit.exposure * today.ceiling * memory.bounds[hit.transition]
                ):
                    exposure = hit.exposure * weight_today(state, layer, link)
                    strike(state, hit.transition, layer, hit.person, target, exposure, u)


@inline
def weight_today(state: AgentsState, layer: int, link: int) -> float:
    """A link's own weight, for the share of the day that it is open."""
    contacts, dt = state.contacts, state.dt
    version = contacts.versions[state.memory.today[layer].version]
    if version.weekly and not contacts.weekdays[version.days_at + link] >> weekday(state) & 1:
        return 0.0
    weight = state.graph.weights[link] if version.weighted else 1.0
    if version.timed:
        weight *= time_open(state, version.row, link, state.step * dt, (state.step + 1) * dt) / dt
    return float(weight)


@routine
def strike(
    state: AgentsState,
    transition: int,
    layer: int,
    source: int,
    target: int,
    exposure: float,
    u: float,
) -> None:
    """A day's contact along a link, which transmits if its draw `u` is low enough."""
    if not exposure:
        return
    hazard = exposure * susceptibility(state, transition, layer, source, target)
    needed = u if state.linear else -log1p_positive(-u)
    if needed < hazard:
        propose_today(state, target, needed / hazard, transition, source, layer)


@routine
def _through_layers(state: AgentsState, count: int) -> None:
    memory = state.memory
    for layer in range(len(memory.today)):
        today = memory.today[layer]
        if today.scale > 0.0 and today.changes:
            call_at(state.meet_partners, (state, count, layer))
        elif today.scale > 0.0 and today.first_row >= 0:
            _along_links(state, layer, count)
        for position in range(count if today.first_row < 0 else 0):
            call_at(state.meet_at_random, (state, position, layer))
    check_limits(state.run)


@inline
def _fetch(state: AgentsState, person: int) -> None:
    memory = state.memory
    prefetch(memory.people, person)
    prefetch(memory.compartment, person)
    for row in range(len(memory.drawn)):
        prefetch(memory.drawn, row * len(memory.people) + person)
    for row in range(len(memory.stays)):
        prefetch(memory.stays, 2 * (row * len(memory.people) + person))


@routine
def expose(state: AgentsState) -> None:
    """Propose today's infections, and the moves whose rates change from day to day."""
    model, memory = state.model, state.memory
    for index in range(len(model.transitions)):
        given = model.transitions[index]
        if given.kind == CONTACT:
            memory.bounds[index] = highest(state, given.first, given.source)
    if state.survey:
        call_at(state.survey, (state,))
    active, count = memory.active[: state.active], 0
    offsets = state.graph.adjacency.offsets
    first_row = memory.today[0].first_row if len(memory.today) else 0
    for position in range(len(active)):
        _fetch(state, active[min(position + _AHEAD, len(active) - 1)])
        person = active[position]
        here, freedom = (kind_of(state, person), memory.people[person].freedom)
        prefetch(offsets, first_row + person)
        if here.gradual:
            spend_hazard(state, person)
        for route in range(here.first_route, here.end_route):
            transition, source = model.routes[route].transition, memory.sources[count]
            source.key, source.person, source.transition = (
                derive(day_key(state, person), model.transitions[transition].rank),
                person,
                transition,
            )
            source.strength = value(state, model.routes[route].weight, person) * freedom
            count += source.strength * memory.bounds[transition] > 0.0
        if count >= at.SOURCES_AT_ONCE or position == len(active) - 1:
            _through_layers(state, count)
            count = 0
            if state.run.progress != RUNNING:
                return
