"""A day's transmission, worked out from the sources, so that the rest of the links cost nothing."""

import numpy as np

from kermack.compiling import inline, is_set, routine
from kermack.engines.agents import world as at
from kermack.engines.agents.instructions import equal_lanes, lanes_of, load_people, lowest_bit
from kermack.engines.agents.shields import receptiveness, shielding
from kermack.engines.agents.stays import propose_today, wear
from kermack.engines.agents.values import day_key, fail, highest, overall, value
from kermack.engines.individuals.graph import open_time
from kermack.engines.individuals.references import Ref, call_at, prefetch
from kermack.sampling.fastmath import log1p_positive
from kermack.sampling.packing import leading, load
from kermack.sampling.streams import Key, derive, uniform
from kermack.sampling.vectors import WIDTH

_AHEAD = 6  # sources whose links are fetched before they are needed


@routine
def open_layers(w: Ref) -> None:
    """Settle each layer's links and weight for today."""
    contacts, today = w.course.contacts, w.state.today
    for index in range(len(contacts.versions)):
        version = contacts.versions[index]
        if w.state.on[version.switch]:
            today[version.layer].version, today[version.layer].weighted = index, version.weighted
            today[version.layer].first_row = version.row * max(contacts.graph.adjacency.size, 1)
            factor = overall(w, contacts.layers[version.layer].factor)
            today[version.layer].scale = version.weight * factor * w.course.dt
    for index in range(len(contacts.layers)):
        layer, ceiling = contacts.layers[index], 1.0
        for shield in range(layer.first_shield, layer.end_shield):
            ceiling *= max(1.0, highest(w, contacts.shields[shield].inward, -1))
        today[index].ceiling, today[index].tag = ceiling, layer.tag
        today[index].shielded = layer.end_shield > layer.first_shield


@routine
def time_open(w: Ref, row: int, link: int, start: float, end: float) -> float:
    graph = w.course.contacts.graph
    return open_time(graph, row, link, end) - open_time(graph, row, link, start)


@inline
def weekday(w: Ref) -> int:
    return (w.course.first_weekday + w.step) % 7


@inline
def _along_links(w: Ref, source: int, way: int, layer: int, exposure: float, key: Key) -> None:
    """The links' draws are made first, since they seldom fall below the highest possible chance.

    A second link to the same person has a draw of its own, which is made singly.
    """
    graph, s = w.course.contacts.graph, w.state
    today, neighbours = s.today[layer], graph.adjacency.neighbours
    first = graph.adjacency.offsets[today.first_row + source]
    end = graph.adjacency.offsets[today.first_row + source + 1]
    most, repeats, start = exposure * today.ceiling * s.bounds[way], 0, first
    while start < end:
        inside = leading(end - start)
        targets = load_people(neighbours, start, inside)
        draws = uniform(key, targets)
        if today.weighted:
            lucky = lanes_of(draws < most * load(graph.weights, start, inside))
        else:
            lucky = lanes_of(draws < most)
        following = leading(end - start - 1)
        same = equal_lanes(targets, load_people(neighbours, start + 1, following))
        repeats = repeats >> WIDTH | (same & lanes_of(following)) << 1
        lucky = (lucky | repeats) & lanes_of(inside)
        while lucky:
            link = earliest = start + lowest_bit(lucky)
            lucky &= lucky - 1
            target = neighbours[link]
            if s.compartment[target] == w.course.model.ways[way].source:
                while earliest > first and neighbours[earliest - 1] == target:
                    earliest -= 1
                u = uniform(key, (link - earliest) << 32 | target)
                if u < most or today.weighted:
                    _attempt(w, source, target, way, layer, link, exposure, u)
        start += WIDTH


@routine
def _attempt(
    w: Ref, source: int, target: int, way: int, layer: int, link: int, exposure: float, u: float
) -> None:
    contacts, dt = w.course.contacts, w.course.dt
    version = contacts.versions[w.state.today[layer].version]
    if version.weekly and not contacts.weekdays[version.days_at + link] >> weekday(w) & 1:
        return
    if version.weighted:
        exposure *= contacts.graph.weights[link]
    if version.timed:
        exposure *= time_open(w, version.row, link, w.step * dt, (w.step + 1) * dt) / dt
    hazard = exposure * receptiveness(w, way, layer, source, target)
    needed = u if w.course.linear else -log1p_positive(-u)
    if needed < hazard:
        propose_today(w, target, needed / hazard, way, source, layer)


@inline
def _shed(w: Ref, source: int, compartment: int) -> None:
    model, s = w.course.model, w.state
    here, key = model.compartments[compartment], day_key(w, source)
    for reach in range(here.first_reach, here.end_reach):
        way = model.reaches[reach].way
        if s.bounds[way] == 0.0:
            continue
        strength = value(w, model.reaches[reach].weight, source) * s.people[source].freedom
        rank = model.ways[way].rank
        for layer in range(len(s.today)):
            today = s.today[layer]
            exposure = strength * today.scale
            if today.shielded:
                exposure *= shielding(w, layer, source, -1)
            if exposure > 0.0:
                stream = derive(key, today.tag + rank)
                if today.first_row < 0:
                    meeting = (w, source, np.int64(way), layer, exposure, stream)
                    call_at(w.parts.meet_at_random, meeting)
                else:
                    _along_links(w, source, way, layer, exposure, stream)


@inline
def fetch_ahead(w: Ref, people: np.ndarray, position: int) -> None:
    """Start loading the records and links of those further on in a list."""
    adjacency, s, last = w.course.contacts.graph.adjacency, w.state, len(people) - 1
    near, far = people[min(position + _AHEAD, last)], people[min(position + 2 * _AHEAD, last)]
    prefetch(s.people, near)
    for row in range(len(s.drawn)):
        prefetch(s.drawn, row * len(s.people) + near)
    for row in range(len(s.stays)):
        prefetch(s.stays, 2 * (row * len(s.people) + near))
    for layer in range(adjacency.layers):
        first = s.today[layer].first_row
        prefetch(adjacency.offsets, first + far)
        prefetch(adjacency.neighbours, adjacency.offsets[first + near])
        prefetch(adjacency.neighbours, adjacency.offsets[first + near] + WIDTH)
        prefetch(adjacency.neighbours, adjacency.offsets[first + near + 1])


@routine
def expose(w: Ref) -> None:
    """Propose today's infections, and the moves whose rates change from day to day."""
    model, s = w.course.model, w.state
    for way in model.contact_ways:
        s.bounds[way] = highest(w, model.ways[way].rate, model.ways[way].source)
    if w.parts.survey:
        call_at(w.parts.survey, (w,))
    active = s.active[: w.active]
    for position in range(len(active)):
        fetch_ahead(w, active, position)
        person = active[position]
        compartment = s.compartment[person]
        if model.compartments[compartment].gradual:
            wear(w, person)
        if s.people[person].freedom > 0.0:
            _shed(w, person, compartment)
        if position & 1023 == 0 and is_set(w.job.cancel):
            fail(w, at.CANCELLED, 0.0, 0)
            return
