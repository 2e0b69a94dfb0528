"""Rates that count a person's neighbours, and the rescheduling of those whose count has changed."""

import math

from kermack.engines.individual.graph import link_weight, next_closing, next_opening
from kermack.engines.individual.network.state import NetworkState, count_again
from kermack.engines.individual.partnerships.state import row_of, watched_row
from kermack.engines.individual.rates import NOW
from kermack.engines.individual.roster import group_of
from kermack.engines.individual.run import fail
from kermack.engines.interpreter import execute_part
from kermack.engines.runtime.status import BAD_VALUE
from kermack.jit.compiling import kernel, routine
from kermack.jit.packs import PACK

_ROUNDING = 2.0**-44  # of the time: a link that opens or ends so soon has done so


@kernel
def weigh_neighbours(state: NetworkState, person: int, transition: int) -> float:
    """The person's own factor of a transition's rate."""
    graph, own, partners = state.graph, state.neighbourhood, state.partners
    registers, group = state.interventions.registers, group_of(graph.roster, person)
    own.until, now = math.inf, state.run.time * (1.0 + _ROUNDING)
    for leaf in range(len(own.counted)):
        registers[own.first_leaf + leaf, group] = 0.0
    row = min(person, graph.adjacency.size)  # newcomers have no lasting links
    for position in range(graph.incoming.offsets[row], graph.incoming.offsets[row + 1]):
        layer, source = divmod(graph.incoming.rows[position], graph.adjacency.size)
        link, end = graph.incoming.links[position], math.inf
        weight = link_weight(graph, layer, link)
        if graph.layers[layer].timed:
            end = next_opening(graph, layer, link, now)
            weight, end = (
                (0.0, end) if end > now else (weight, next_closing(graph, layer, link, now))
            )
        _count(state, group, layer, source, weight, end)
    for layer in range(len(graph.layers)):
        if graph.layers[layer].changes and partners.linked[state.people.compartment[person]]:
            row = watched_row(partners, state.run, person, layer)
            for held in partners.links[row, : partners.counts[row]]:
                if held.end > now:
                    _count(state, group, layer, held.partner, graph.layers[layer].weight, held.end)
    execute_part(own.code, registers, 0, len(own.code.instructions), group & -PACK, group + 1, 1)
    scale = float(registers[own.scales[transition], group])
    if not 0.0 <= scale < math.inf:
        fail(state.run, BAD_VALUE, state.rates.model.transitions[transition].first, group, scale)
        return 0.0
    return scale


@routine
def _count(
    state: NetworkState, group: int, layer: int, source: int, weight: float, end: float
) -> None:
    own, values = state.neighbourhood, state.rates.values
    factor, share = own.layers[layer, 0], own.layers[layer, 1]
    weight *= values[NOW, factor, 0] * values[NOW, share, group]
    weight *= values[NOW, share, group_of(state.graph.roster, source)]
    for leaf in range(len(own.counted)):
        if own.counted[leaf, state.people.compartment[source]]:
            state.interventions.registers[own.first_leaf + leaf, group] += weight
            own.until = min(own.until, end)


@kernel
def tell_neighbours(state: NetworkState, person: int) -> float:
    adjacency, partners = state.graph.adjacency, state.partners
    for layer in range(adjacency.layers):
        if state.graph.layers[layer].changes:
            row = row_of(partners, person, layer)
            for held in partners.links[row, : partners.counts[row]]:
                count_again(state, held.partner)
        elif person < adjacency.size:
            row = layer * adjacency.size + person
            for other in adjacency.neighbours[adjacency.offsets[row] : adjacency.offsets[row + 1]]:
                count_again(state, other)
    return 0.0
