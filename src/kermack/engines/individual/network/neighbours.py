"""Rates that count a person's neighbours, and the rescheduling of those whose count has changed."""

import math

from kermack.engines.individual.graph import link_weight
from kermack.engines.individual.network.state import NetworkState, note_moved
from kermack.engines.individual.rates import NOW
from kermack.engines.individual.roster import group_of
from kermack.engines.individual.run import fail
from kermack.engines.interpreter import execute_part
from kermack.engines.runtime.status import BAD_VALUE
from kermack.jit.compiling import kernel
from kermack.jit.packs import PACK
from kermack.jit.references import forward


@kernel
def weigh_neighbours(given: NetworkState, person: int, transition: int) -> float:
    """The person's own factor of a transition's rate."""
    state: NetworkState = forward(given)
    graph, own, values = state.graph, state.neighbourhood, state.rates.values
    registers, group = state.interventions.registers, group_of(graph.roster, person)
    for leaf in range(len(own.counted)):
        registers[own.first_leaf + leaf, group] = 0.0
    row = min(person, graph.adjacency.size)  # the environment has no links
    for position in range(graph.incoming.offsets[row], graph.incoming.offsets[row + 1]):
        layer, source = divmod(graph.incoming.rows[position], graph.adjacency.size)
        factor, share = own.layers[layer, 0], own.layers[layer, 1]
        weight = link_weight(graph, layer, graph.incoming.links[position]) * values[NOW, factor, 0]
        weight *= values[NOW, share, group] * values[NOW, share, group_of(graph.roster, source)]
        for leaf in range(len(own.counted)):
            is_counted = own.counted[leaf, state.people.compartment[source]]
            registers[own.first_leaf + leaf, group] += weight * is_counted
    execute_part(own.code, registers, 0, len(own.code.instructions), group & -PACK, group + 1, 1)
    scale = float(registers[own.scales[transition], group])
    if not 0.0 <= scale < math.inf:
        fail(state.run, BAD_VALUE, state.rates.model.transitions[transition].first, group, scale)
        return 0.0
    return scale


@kernel
def tell_neighbours(given: NetworkState, person: int) -> float:
    state: NetworkState = forward(given)
    adjacency, people = state.graph.adjacency, state.people
    for layer in range(adjacency.layers * (person < adjacency.size)):
        row = layer * adjacency.size + person
        for other in adjacency.neighbours[adjacency.offsets[row] : adjacency.offsets[row + 1]]:
            if state.neighbourhood.listens[people.compartment[other]]:
                people.visits[other].stamp += 1  # which voids what is scheduled for them
                note_moved(state, other)
    return 0.0
