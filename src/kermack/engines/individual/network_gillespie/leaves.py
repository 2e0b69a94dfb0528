"""The rate of everything that can happen next: a leaf for each link, person and pooled exit."""

from typing import NamedTuple

import numpy as np

from kermack.engines.individual.graph import link_weight
from kermack.engines.individual.network_gillespie.tree import Tree, set_leaf
from kermack.engines.individual.placing import group_of
from kermack.engines.individual.queue import Queue
from kermack.engines.individual.rates import CEILING, contact_rate
from kermack.engines.individual.rules import HAZARD
from kermack.engines.individual.world import is_pooled, pool_size
from kermack.jit.compiling import inline, routine
from kermack.jit.references import Ref


class Choices(NamedTuple):
    tree: Tree
    closed: Queue  # timed links that were found closed, and have no rate until they open
    in_offsets: np.ndarray  # as `Prepared.incoming`
    in_rows: np.ndarray
    in_links: np.ndarray
    first_person: int  # leaves
    first_pool: int


@inline
def channel_rate(world: Ref, plane: int, channel: Ref, source: int, layer: int, link: int) -> float:
    graph = world.graph
    target = graph.adjacency.neighbours[link]
    if channel.layer != layer or channel.source != world.people.state[target]:
        return 0.0
    giver, taker = group_of(graph.roster, source), group_of(graph.roster, target)
    return contact_rate(world.rates, plane, channel, giver, taker) * link_weight(graph, layer, link)


@inline
def exit_rate(world: Ref, plane: int, transition: Ref, group: int) -> float:
    if transition.kind != HAZARD or is_pooled(world, transition):
        return 0.0
    return float(world.rates.values[plane, transition.row, group])


@routine
def update_link(world: Ref, choices: Ref, source: int, layer: int, link: int) -> None:
    kind, rate = world.compartments[world.people.state[source]], 0.0
    for index in range(kind.first_channel, kind.end_channel):
        rate += channel_rate(world, CEILING, world.rates.rules.channels[index], source, layer, link)
    set_leaf(choices.tree, link, rate)


@routine
def update_pools(world: Ref, choices: Ref, group: int) -> None:
    transitions = world.rates.rules.transitions
    for index in range(len(transitions)):
        transition = transitions[index]
        if is_pooled(world, transition):
            rate = world.rates.values[CEILING, transition.row, group]
            rate *= pool_size(world, transition, group)
            leaf = choices.first_pool + group * len(transitions) + index
            set_leaf(
                choices.tree, leaf, rate if world.course.present[transition.source, group] else 0.0
            )


@routine
def update_person(world: Ref, choices: Ref, person: int) -> None:
    """Recompute every leaf that depends on one person's compartment."""
    adjacency, kind = world.graph.adjacency, world.compartments[world.people.state[person]]
    group, rate = group_of(world.graph.roster, person), 0.0
    for index in range(kind.first_exit, kind.end_exit):
        rate += exit_rate(world, CEILING, world.rates.rules.transitions[index], group)
    set_leaf(choices.tree, choices.first_person + person, rate)
    update_pools(world, choices, group)
    for layer in range(adjacency.layers):
        row = layer * adjacency.size + person
        for link in range(adjacency.offsets[row], adjacency.offsets[row + 1]):
            update_link(world, choices, person, layer, link)
    for position in range(choices.in_offsets[person], choices.in_offsets[person + 1]):
        layer, source = divmod(choices.in_rows[position], adjacency.size)
        other = world.compartments[world.people.state[source]]
        if other.first_channel < other.end_channel:
            update_link(world, choices, source, layer, choices.in_links[position])
