"""The rate of everything that can happen next: a leaf for each link, person and pooled exit."""

import numpy as np

from kermack.engines.individual.graph import link_weight
from kermack.engines.individual.network.state import (
    NetworkState,
    is_dry,
    is_pooled,
    own_factor,
    pool_size,
)
from kermack.engines.individual.queue import Queue
from kermack.engines.individual.rates import CEILING, contact_rate
from kermack.engines.individual.roster import group_of
from kermack.engines.runtime.sum_tree import SumTree, set_leaf
from kermack.jit.compiling import inline, routine
from kermack.jit.structs import Struct


class Propensities(Struct):
    tree: SumTree
    closed: Queue  # timed links that were found closed, and have no rate until they open
    first_person: int  # leaves
    first_pool: int


@inline
def link_rate(
    state: NetworkState, plane: int, source: int, layer: int, link: int, level: float
) -> tuple[float, int]:
    """A link's rate, and the transition at which the sum passes `level`, or else -1."""
    graph, rates, compartments = state.graph, state.rates, state.people.compartment
    kind, target = state.compartments[compartments[source]], graph.adjacency.neighbours[link]
    rate, weight = 0.0, link_weight(graph, layer, link)
    for index in range(kind.first_route, kind.end_route):
        route = rates.model.routes[index]
        if route.layer == layer and route.source == compartments[target]:
            giver, taker = group_of(graph.roster, source), group_of(graph.roster, target)
            rate += contact_rate(rates, plane, route, giver, taker) * weight
            if rate > level:
                return rate, route.transition
    return rate, -1


@inline
def exit_rate(state: NetworkState, plane: int, person: int, level: float) -> tuple[float, int]:
    """Likewise for the exits that a person has a clock of their own for."""
    kind, rate = state.compartments[state.people.compartment[person]], 0.0
    group = group_of(state.graph.roster, person)
    for index in range(kind.first_exit, kind.end_rate):
        transition = state.rates.model.transitions[index]
        if not is_pooled(state, transition):
            rate += state.rates.values[plane, transition.first, group] * own_factor(
                state, person, index
            )
            if rate > level:
                return rate, index
    return rate, -1


@routine
def update_link(
    state: NetworkState, propensities: Propensities, source: int, layer: int, link: int
) -> None:
    rate = link_rate(state, CEILING, source, layer, link, np.inf)[0]
    set_leaf(propensities.tree, link, rate, True)


@routine
def update_pools(state: NetworkState, propensities: Propensities, group: int) -> None:
    transitions = state.rates.model.transitions
    for index in range(len(transitions)):
        transition = transitions[index]
        if is_pooled(state, transition):
            rate = state.rates.values[CEILING, transition.first, group]
            rate *= pool_size(state, transition, group)
            rate = 0.0 if is_dry(state, transition, group) else rate
            leaf = propensities.first_pool + group * len(transitions) + index
            set_leaf(propensities.tree, leaf, rate, True)


@routine
def update_person(state: NetworkState, propensities: Propensities, person: int) -> None:
    """Recompute every leaf that depends on one person's compartment."""
    adjacency, rate = state.graph.adjacency, exit_rate(state, CEILING, person, np.inf)[0]
    set_leaf(propensities.tree, propensities.first_person + person, rate, True)
    own = group_of(state.graph.roster, person)  # or they may have come from any
    first, end = (0, state.run.present.shape[1]) if state.regroups else (own, own + 1)
    for group in range(first, end):
        update_pools(state, propensities, group)
    if person >= adjacency.size:
        return
    for layer in range(adjacency.layers):
        row = layer * adjacency.size + person
        for link in range(adjacency.offsets[row], adjacency.offsets[row + 1]):
            update_link(state, propensities, person, layer, link)
    incoming = state.graph.incoming
    for position in range(incoming.offsets[person], incoming.offsets[person + 1]):
        layer, source = divmod(incoming.rows[position], adjacency.size)
        other = state.compartments[state.people.compartment[source]]
        if other.first_route < other.end_route:
            update_link(state, propensities, source, layer, incoming.links[position])
