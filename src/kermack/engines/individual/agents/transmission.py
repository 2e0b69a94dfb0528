"""A day's transmission, worked out from the sources, so that the rest of the links cost nothing."""

from kermack.engines.individual.agents import state as at
from kermack.engines.individual.agents.contact_reduction import infectiousness, susceptibility
from kermack.engines.individual.agents.progression import hazard_of, propose_today, spend_hazard
from kermack.engines.individual.agents.state import AgentsState
from kermack.engines.individual.agents.values import day_key, highest, kind_of, overall, value
from kermack.engines.individual.graph import open_time
from kermack.engines.individual.run import RUNNING, check_limits
from kermack.engines.individual.transitions import CONTACT
from kermack.engines.runtime.switches import is_on
from kermack.jit.compiling import inline, routine
from kermack.jit.references import call_at, prefetch
from kermack.jit.structs import Row
from kermack.sampling.fastmath import expm1, log_positive
from kermack.sampling.streams import below, derive, uniform

_AHEAD = 16  # people whose records are fetched before they are needed
_SPARSE = 0.5  # a hazard; 0.7 of it, as a chance, is a lower one


@routine
def open_layers(state: AgentsState) -> None:
    """Settle each layer's links and weight for today."""
    contacts, today = state.contacts, state.memory.today
    for index in range(len(contacts.versions)):
        version = contacts.versions[index]
        if is_on(state.interventions, version.switch):
            today[version.layer].version, today[version.layer].heaviest = index, version.heaviest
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


@routine
def _along_links(state: AgentsState, layer: int, count: int) -> None:
    """Each link has an exponential threshold for the day, and transmits if its hazard passes that.

    The thresholds of a source's links are drawn from the lowest up, as a Poisson process whose
    points fall on links at random. So most sources take one draw, and read none of their links.
    """
    memory, today, found = state.memory, state.memory.today[layer], 0
    offsets = state.graph.adjacency.offsets
    to_next_layer = memory.today[min(layer + 1, len(memory.today) - 1)].first_row - today.first_row
    for source in memory.sources[:count]:
        row, hit = today.first_row + source.person, memory.hits[found]
        prefetch(offsets, row + to_next_layer)
        exposure = infectiousness(state, layer, source)
        key, size = derive(source.key, today.tag), offsets[row + 1] - offsets[row]
        most = exposure * today.ceiling * today.heaviest * memory.bounds[source.transition]
        hit.key, hit.exposure, hit.most = key, exposure, most
        hit.start, hit.size = offsets[row], size
        hit.person, hit.transition = source.person, source.transition
        found += (size > 0) & (
            (most > 0.7 * _SPARSE) | ((1.0 - uniform(key, 0)) * (1.0 - most) < size * most)
        )
    for hit in memory.hits[:found]:
        hit.most, hit.threshold = hazard_of(state, hit.most) if state.linear else hit.most, 0.0
        # Past _SPARSE many points would fall on a link that has had one, so each draws its own.
        if hit.most > _SPARSE:
            for position in range(hit.size):
                threshold = _SPARSE - log_positive(uniform(hit.key, -1 - position))
                if threshold < hit.most:
                    _attempt(state, layer, hit, hit.start + position, threshold)
    turn = 0
    while found:
        found, turn = _next_points(state, layer, found, turn), turn + 1


@inline
def _next_points(state: AgentsState, layer: int, count: int, turn: int) -> int:
    """Try each hit's next link, and keep the hits that may have another.

    In passes, so that no branch waits for a logarithm or for memory.
    """
    memory, neighbours, left = state.memory, state.graph.adjacency.neighbours, 0
    for hit in memory.hits[:count]:
        hit.link = hit.start + below(hit.key, 2 * turn + 1, hit.size)
        prefetch(neighbours, hit.link)
        hit.threshold -= log_positive(uniform(hit.key, 2 * turn)) / hit.size
    for hit in memory.hits[:count]:
        target = neighbours[hit.link]
        prefetch(memory.compartment, target)
        prefetch(memory.people, target)
        prefetch(memory.clocks, target)
    for hit in memory.hits[:count]:
        room = min(hit.most, _SPARSE) - hit.threshold
        if room > 0.0:
            _attempt(state, layer, hit, hit.link, hit.threshold)
        goes_on = 1.0 - uniform(hit.key, 2 * turn + 2) < room * hit.size  # -log(u) is over 1 - u
        memory.hits[left] = hit
        left += goes_on
    return left


@routine
def _attempt(state: AgentsState, layer: int, hit: Row, link: int, threshold: float) -> None:
    target = state.graph.adjacency.neighbours[link]
    if state.memory.compartment[target] == state.model.transitions[hit.transition].source:
        exposure = hit.exposure * weight_today(state, layer, link)
        make_contact(state, hit.transition, layer, hit.person, target, exposure, threshold)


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
def make_contact(
    state: AgentsState,
    transition: int,
    layer: int,
    source: int,
    target: int,
    exposure: float,
    threshold: float,
) -> None:
    """A day's contact along a link, which transmits if its hazard passes the threshold."""
    if not exposure:
        return
    hazard = exposure * susceptibility(state, transition, layer, source, target)
    needed = -expm1(-threshold) if state.linear else threshold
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
        if today.first_row < 0:
            for position in range(count):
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
            memory.transition_keys[index] = derive(state.key, given.rank)
    if state.count_contacts:
        call_at(state.count_contacts, (state,))
    active, count = memory.active[: state.active], 0
    offsets = state.graph.adjacency.offsets
    first_row = memory.today[0].first_row if len(memory.today) else 0
    for position in range(len(active)):
        _fetch(state, active[min(position + _AHEAD, len(active) - 1)])
        person = active[position]
        here, freedom = kind_of(state, person), memory.people[person].freedom
        prefetch(offsets, first_row + person)
        if here.gradual:
            spend_hazard(state, person)
        for route in range(here.first_route, here.end_route):
            transition, source = model.routes[route].transition, memory.sources[count]
            source.key = day_key(state, person) ^ memory.transition_keys[transition]
            source.person, source.transition = person, transition
            source.strength = value(state, model.routes[route].weight, person) * freedom
            count += source.strength * memory.bounds[transition] > 0.0
        if count >= at.SOURCES_AT_ONCE or position == len(active) - 1:
            _through_layers(state, count)
            count = 0
            if state.run.progress != RUNNING:
                return
