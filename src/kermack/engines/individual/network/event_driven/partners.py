"""The clocks of partnerships, in kernels that are compiled only for the networks that have them."""

import math

from kermack.engines.individual.network.event_driven.poisson_processes import (
    Process,
    mark_of,
    next_point,
)
from kermack.engines.individual.network.event_driven.scheduling import (
    Scheduler,
    at_risk_from,
    contact_process,
)
from kermack.engines.individual.network.state import NetworkState, count_again, visit_key
from kermack.engines.individual.partnerships.state import (
    form_next,
    position_of,
    row_of,
    start_of,
    watched_row,
)
from kermack.engines.individual.queue import push
from kermack.engines.individual.rates import BASE, contact_rate
from kermack.engines.individual.roster import NOBODY, group_of
from kermack.jit.compiling import inline, kernel, routine
from kermack.jit.instructions import to_bits
from kermack.jit.structs import Row
from kermack.sampling.streams import Key, derive, uniform


@kernel
def form_links(state: NetworkState, scheduler: Scheduler, before: float) -> float:
    partners, since = state.partners, state.partners.next
    for position in range(form_next(partners, state.run, before)):
        offer = partners.offers[position]
        state.run.time = since if partners.span else offer.time
        source, target = offer.first, offer.second
        for _ in range(2):
            kind = state.compartments[state.people.compartment[source]]
            for index in range(kind.first_route, kind.end_route):
                route = state.rates.model.routes[index]
                if route.layer == offer.layer:
                    for strip in range(1 + route.varies):
                        clock = 2 * index + strip
                        shared = _partner_clock(state, clock, source)
                        _schedule_partner(state, scheduler, clock, source, target, offer, shared)
            count_again(state, source)
            source, target = target, source
    return 0.0


@kernel
def schedule_partners(
    state: NetworkState, scheduler: Scheduler, clock: int, source: int, target: int
) -> float:
    """The source's next contact with a target who may be their partner; with NOBODY, with all."""
    partners, layer = state.partners, state.rates.model.routes[clock >> 1].layer
    shared = _partner_clock(state, clock, source)
    if target == NOBODY:
        row = watched_row(partners, state.run, source, layer)
        for link in partners.links[row, : partners.counts[row]]:
            _schedule_partner(state, scheduler, clock, source, link.partner, link, shared)
    else:
        row = row_of(partners, target, layer)
        held = position_of(partners, row, source, state.run.time)
        if held >= 0:
            link = partners.links[row, held]
            _schedule_partner(state, scheduler, clock, source, target, link, shared)
    return 0.0


@inline
def _partner_clock(state: NetworkState, clock: int, source: int) -> Process:
    """What a person's partnerships share: a key, and a bound on their rates."""
    rates, route = state.rates, state.rates.model.routes[clock >> 1]
    giver = group_of(state.graph.roster, source)
    most = contact_rate(rates, BASE, route, giver, rates.bases.shape[2])
    most *= state.graph.layers[route.layer].weight
    return Process(derive(visit_key(state, source), route.tag), 0, math.inf if clock & 1 else most)


@inline
def _schedule_partner(
    state: NetworkState,
    scheduler: Scheduler,
    clock: int,
    source: int,
    target: int,
    link: Row,
    shared: Process,
) -> None:
    """As `schedule_contact`, for either side's `link`. Each partnership has its own clock."""
    visit, name = state.people.visits[source], target + (to_bits(link.end) << 32)
    origin, end = max(visit.entered, start_of(link)), min(min(visit.until, scheduler.end), link.end)
    after = max(at_risk_from(state, target), origin)
    if (after < end) & (1.0 - uniform(shared.key, name) < (end - origin) * shared.rate):
        _schedule_likely(
            state, scheduler, clock, source, target, shared.key, name, origin, after, end
        )


@routine
def _schedule_likely(
    state: NetworkState,
    scheduler: Scheduler,
    clock: int,
    source: int,
    target: int,
    key: Key,
    name: int,
    origin: float,
    after: float,
    end: float,
) -> None:
    route = state.rates.model.routes[clock >> 1]
    if scheduler.reach[state.people.compartment[target], route.source]:
        weight = state.graph.layers[route.layer].weight
        process = contact_process(state, clock, source, target, key, name, weight)
        time, number = next_point(process, origin, after, end, 0.0)
        if time < math.inf:
            mark = mark_of(process, number) if route.varies else 0
            stamp = state.people.visits[source].stamp
            push(scheduler.queue, time, target, source, 0, clock, stamp, mark)
