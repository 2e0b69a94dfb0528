"""The rate of everything that can happen next: a leaf for each link, person and pooled exit."""

import numpy as np

from kermack.engines.individual.graph import link_weight
from kermack.engines.individual.network.queue import Queue
from kermack.engines.individual.network.state import NetworkState, is_pooled, pool_size
from kermack.engines.individual.placing import group_of
from kermack.engines.individual.rates import CEILING, contact_rate
from kermack.engines.individual.transitions import HAZARD
from kermack.engines.runtime.sum_tree import SumTree, set_leaf
from kermack.jit.compiling import inline, routine
from kermack.jit.structs import Row, Struct


class Propensities(Struct):
    tree: SumTree
    closed: Queue  # timed links that were found closed, and have no rate until they open
    in_offsets: np.ndarray  # as `PreparedGraph.incoming`
    in_rows: np.ndarray
    in_links: np.ndarray
    first_person: int  # leaves
    first_pool: int


@inline
def route_rate(
    state: NetworkState, plane: int, route: Row, source: int, layer: int, link: int
) -> float:
    graph = state.graph
    target = graph.adjacency.neighbours[link]
    if route.layer != layer or route.source != state.people.compartment[target]:
        return 0.0
    giver, taker = group_of(graph.roster, source), group_of(graph.roster, target)
    return contact_rate(state.rates, plane, route, giver, taker) * link_weight(graph, layer, link)


@inline
def exit_rate(state: NetworkState, plane: int, transition: Row, group: int) -> float:
    if transition.kind != HAZARD or is_pooled(state, transition):
        return 0.0
    return float(state.rates.values[plane, transition.first, group])


@routine
def update_link(
    state: NetworkState, propensities: Propensities, source: int, layer: int, link: int
) -> None:
    kind, rate = state.compartments[state.people.compartment[source]], 0.0
    for index in range(kind.first_route, kind.end_route):
        rate += route_rate(state, CEILING, state.rates.model.routes[index], source, layer, link)
    set_leaf(propensities.tree, link, rate, True)


@routine
def update_pools(state: NetworkState, propensities: Propensities, group: int) -> None:
    transitions = state.rates.model.transitions
    for index in range(len(transitions)):
        transition = transitions[index]
        if is_pooled(state, transition):
            rate = state.rates.values[CEILING, transition.first, group]
            rate *= pool_size(state, transition, group)
            leaf = propensities.first_pool + group * len(transitions) + index
            set_leaf(
                propensities.tree,
                leaf,
                rate if state.run.present[transition.source, group] else 0.0,
                True,
            )


@routine
def update_person(state: NetworkState, propensities: Propensities, person: int) -> None:
    """Recompute every leaf that depends on one person's compartment."""
    adjacency, kind = state.graph.adjacency, state.compartments[state.people.compartment[person]]
    group, rate = group_of(state.graph.roster, person), 0.0
    for index in range(kind.first_exit, kind.end_exit):
        rate += exit_rate(state, CEILING, state.rates.model.transitions[index], group)
    set_leaf(propensities.tree, propensities.first_person + person, rate, True)
    update_pools(state, propensities, group)
    for layer in range(adjacency.layers):
        row = layer * adjacency.size + person
        for link in range(adjacency.offsets[row], adjacency.offsets[row + 1]):
            update_link(state, propensities, person, layer, link)
    for position in range(propensities.in_offsets[person], propensities.in_offsets[person + 1]):
        layer, source = divmod(propensities.in_rows[position], adjacency.size)
        other = state.compartments[state.people.compartment[source]]
        if other.first_route < other.end_route:
            update_link(state, propensities, source, layer, propensities.in_links[position])
