"""A day's transmission, worked out from the sources, so that the rest of the links cost nothing."""

import numpy as np

from kermack.engines.individual.agents import world as at
from kermack.engines.individual.agents.shields import receptiveness, shielding
from kermack.engines.individual.agents.stays import propose_today, wear
from kermack.engines.individual.agents.values import day_key, fail, highest, overall, value
from kermack.engines.individual.graph import open_time
from kermack.jit.bits import equal_lanes, lanes_of, load_people, lowest_bit
from kermack.jit.compiling import inline, is_set, routine
from kermack.jit.masked import leading, load
from kermack.jit.references import Ref, call_at, prefetch
from kermack.jit.vectors import WIDTH
from kermack.sampling.fastmath import log1p_positive
from kermack.sampling.streams import derive, uniform

_AHEAD = 16  # sources whose links are fetched before they are needed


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
def fetch_row(neighbours: np.ndarray, start: int) -> None:
    """Two vectors' worth of links, which lie across three cache lines."""
    for line in range(3):
        prefetch(neighbours, start + line * WIDTH)


@routine
def _along_links(w: Ref, layer: int, count: int) -> None:
    """Draw for every link of a batch of sources, and note the few draws that might transmit.

    A second link to the same person is always noted, since it needs a draw of its own.
    """
    graph, s, today = w.course.contacts.graph, w.state, w.state.today[layer]
    offsets, neighbours = graph.adjacency.offsets[today.first_row :], graph.adjacency.neighbours
    sources, hits, bounds, found = s.sources, s.hits, s.bounds, 0
    scale, ceiling, tag, has_twins = (
        today.scale,
        today.ceiling,
        today.tag,
        w.course.contacts.has_twins,
    )
    to_next_layer = s.today[min(layer + 1, len(s.today) - 1)].first_row - today.first_row
    for position in range(min(_AHEAD, count)):
        fetch_row(neighbours, offsets[sources[position].person])
    for position in range(count):
        fetch_row(neighbours, offsets[sources[min(position + _AHEAD, count - 1)].person])
        source = sources[position]
        person, way, exposure = source.person, source.way, source.strength * scale
        prefetch(offsets, to_next_layer + person)
        if today.shielded:
            exposure *= shielding(w, layer, person, -1)
        key, most = derive(source.key, tag), exposure * ceiling * bounds[way]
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
            hit.person, hit.way = person, way
            found, start = found + (lanes != 0), start + WIDTH
            if found == len(hits):
                _follow_up(w, layer, found)
                found = 0
    _follow_up(w, layer, found)


@routine
def _follow_up(w: Ref, layer: int, count: int) -> None:
    adjacency, s, today = w.course.contacts.graph.adjacency, w.state, w.state.today[layer]
    neighbours = adjacency.neighbours
    for position in range(count):
        target = neighbours[s.hits[position].start + lowest_bit(s.hits[position].lanes)]
        prefetch(s.compartment, target)
        prefetch(s.people, target)
        prefetch(s.clocks, target)
    for position in range(count):
        hit = s.hits[position]
        lanes, first = hit.lanes, adjacency.offsets[today.first_row + hit.person]
        while lanes:
            link = earliest = hit.start + lowest_bit(lanes)
            lanes &= lanes - 1
            target = neighbours[link]
            if s.compartment[target] == w.course.model.ways[hit.way].source:
                while earliest > first and neighbours[earliest - 1] == target:
                    earliest -= 1
                u = uniform(hit.key, (link - earliest) << 32 | target)
                if today.weighted or u < hit.exposure * today.ceiling * s.bounds[hit.way]:
                    _attempt(w, hit.person, target, hit.way, layer, link, hit.exposure, u)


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


@routine
def _through_layers(w: Ref, count: int) -> None:
    s = w.state
    for layer in range(len(s.today)):
        today = s.today[layer]
        if today.scale > 0.0 and today.first_row >= 0:
            _along_links(w, layer, count)
        for position in range(count if today.first_row < 0 else 0):
            source = s.sources[position]
            exposure = source.strength * today.scale
            if today.shielded:
                exposure *= shielding(w, layer, source.person, -1)
            person, way, key = (
                np.int64(source.person),
                np.int64(source.way),
                derive(source.key, today.tag),
            )
            call_at(w.parts.meet_at_random, (w, person, way, layer, exposure, key))
    if is_set(w.job.cancel):
        fail(w, at.CANCELLED, 0.0, 0)


@inline
def _fetch(w: Ref, person: int) -> None:
    s = w.state
    prefetch(s.people, person)
    prefetch(s.compartment, person)
    for row in range(len(s.drawn)):
        prefetch(s.drawn, row * len(s.people) + person)
    for row in range(len(s.stays)):
        prefetch(s.stays, 2 * (row * len(s.people) + person))


@routine
def expose(w: Ref) -> None:
    """Propose today's infections, and the moves whose rates change from day to day."""
    model, s = w.course.model, w.state
    for way in model.contact_ways:
        s.bounds[way] = highest(w, model.ways[way].rate, model.ways[way].source)
    if w.parts.survey:
        call_at(w.parts.survey, (w,))
    active, count = s.active[: w.active], 0
    offsets = w.course.contacts.graph.adjacency.offsets
    first_row = s.today[0].first_row if len(s.today) else 0
    for position in range(len(active)):
        _fetch(w, active[min(position + _AHEAD, len(active) - 1)])
        person = active[position]
        here, freedom = model.compartments[s.compartment[person]], s.people[person].freedom
        prefetch(offsets, first_row + person)
        if here.gradual:
            wear(w, person)
        for reach in range(here.first_reach, here.end_reach):
            way, source = model.reaches[reach].way, s.sources[count]
            source.key, source.person, source.way = (
                derive(day_key(w, person), model.ways[way].rank),
                person,
                way,
            )
            source.strength = value(w, model.reaches[reach].weight, person) * freedom
            count += source.strength * s.bounds[way] > 0.0
        if count >= at.SOURCES_AT_ONCE or position == len(active) - 1:
            _through_layers(w, count)
            count = 0
            if w.fault != at.FINE:
                return
