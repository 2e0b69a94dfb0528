"""A day's transmission, worked out from the sources, so that the rest of the links cost nothing."""

import numpy as np

from kermack.compiling import inline, is_set, routine
from kermack.engines.agents import world as at
from kermack.engines.agents.shields import receptiveness, shielding
from kermack.engines.agents.stays import propose_today, wear
from kermack.engines.agents.values import day_key, fail, highest, overall, value
from kermack.engines.individuals.graph import open_time
from kermack.engines.individuals.references import Ref, call_at, prefetch
from kermack.sampling.fastmath import log1p_positive
from kermack.sampling.instructions import unsigned
from kermack.sampling.streams import Key, bits, derive, uniform

_AHEAD = 8  # sources whose links are fetched before they are needed


@routine
def open_layers(w: Ref) -> None:
    """Settle each layer's links and weight for today."""
    contacts, today = w.course.contacts, w.state.today
    for index in range(len(contacts.versions)):
        version = contacts.versions[index]
        if w.state.on[version.switch]:
            today[version.layer].version = index
            factor = overall(w, contacts.layers[version.layer].factor)
            today[version.layer].scale = version.weight * factor * w.course.dt
    for index in range(len(contacts.layers)):
        layer, ceiling = contacts.layers[index], 1.0
        for shield in range(layer.first_shield, layer.end_shield):
            ceiling *= max(1.0, highest(w, contacts.shields[shield].inward, -1))
        today[index].ceiling = ceiling


@routine
def time_open(w: Ref, row: int, link: int, start: float, end: float) -> float:
    graph = w.course.contacts.graph
    return open_time(graph, row, link, end) - open_time(graph, row, link, start)


@inline
def weekday(w: Ref) -> int:
    return (w.course.first_weekday + w.step) % 7


@inline
def _along_links(w: Ref, source: int, way: int, layer: int, exposure: float, key: Key) -> None:
    """Each link's draw is made first, since it seldom falls below the highest possible chance."""
    graph, s = w.course.contacts.graph, w.state
    version = w.course.contacts.versions[s.today[layer].version]
    neighbours = graph.adjacency.neighbours
    row = version.row * graph.adjacency.size + source
    most = exposure * s.today[layer].ceiling * s.bounds[way] * 2.0**53
    limit, weighted = int(min(most, 2.0**53)), version.weighted
    previous, counter = -1, 0
    for link in range(graph.adjacency.offsets[row], graph.adjacency.offsets[row + 1]):
        target = neighbours[unsigned(link)]
        counter = counter + 2**32 if target == previous else target
        previous = target
        if weighted:
            limit = int(min(most * graph.weights[unsigned(link)], 2.0**53))
        if bits(key, counter) >> unsigned(11) > unsigned(limit):
            continue
        if s.compartment[unsigned(target)] == w.course.model.ways[way].source:
            _attempt(w, source, target, way, layer, link, exposure, uniform(key, counter))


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
    model, contacts, s = w.course.model, w.course.contacts, w.state
    here, key = model.compartments[compartment], day_key(w, source)
    for reach in range(here.first_reach, here.end_reach):
        way = model.reaches[reach].way
        if s.bounds[way] == 0.0:
            continue
        strength = value(w, model.reaches[reach].weight, source) * s.people[source].freedom
        for index in range(len(contacts.layers)):
            layer, exposure = contacts.layers[index], strength * s.today[index].scale
            if layer.end_shield > layer.first_shield:
                exposure *= shielding(w, index, source, -1)
            if exposure > 0.0:
                stream = derive(key, layer.tag + model.ways[way].rank)
                if contacts.versions[index].row < 0:
                    call_at(
                        w.parts.meet_at_random,
                        (w, np.int64(source), np.int64(way), index, exposure, stream),
                    )
                else:
                    _along_links(w, source, way, index, exposure, stream)


@inline
def _look_ahead(w: Ref, position: int) -> None:
    s, adjacency = w.state, w.course.contacts.graph.adjacency
    if position + 2 * _AHEAD < s.lengths[at.ACTIVE]:
        near = s.lists[at.ACTIVE, position + _AHEAD]
        far = s.lists[at.ACTIVE, position + 2 * _AHEAD]
        prefetch(s.people, near)
        for layer in range(adjacency.layers):
            first = w.course.contacts.versions[s.today[layer].version].row * adjacency.size
            prefetch(adjacency.offsets, first + far)
            prefetch(adjacency.neighbours, adjacency.offsets[unsigned(first + near)])


@routine
def expose(w: Ref) -> None:
    """Propose today's infections, and the moves whose rates change from day to day."""
    model, s, kept = w.course.model, w.state, 0
    for way in model.contact_ways:
        source = model.ways[way].source
        s.bounds[way] = highest(w, model.ways[way].rate, source)
    if w.parts.survey:
        call_at(w.parts.survey, (w,))
    for position in range(s.lengths[at.ACTIVE]):
        _look_ahead(w, position)
        person = s.lists[at.ACTIVE, position]
        compartment = s.compartment[person]
        here = model.compartments[compartment]
        if not here.active:
            s.flags[person] &= ~(1 << at.ACTIVE)
            continue
        s.lists[at.ACTIVE, kept] = person
        kept += 1
        if here.gradual:
            wear(w, person)
        if here.end_reach > here.first_reach and s.people[person].freedom > 0.0:
            _shed(w, person, compartment)
        if position & 1023 == 0 and is_set(w.job.cancel):
            fail(w, at.CANCELLED, 0.0, 0)
            break
    s.lengths[at.ACTIVE] = kept
