"""Whom a move takes: people at random, the best connected, or acquaintances of random people."""

from typing import Any

import numpy as np

from kermack.engines.individual.graph import Adjacency, prepared
from kermack.engines.individual.roster import SIZE, GroupIndex, group_of, random_member
from kermack.engines.individual.run import CHOOSING
from kermack.engines.runtime.moves import move_key
from kermack.engines.runtime.tables import ACQUAINTANCE, DEGREE, FLOW, Interventions
from kermack.jit.compiling import inline, routine
from kermack.jit.structs import Struct, row_type
from kermack.plan.plan import Plan
from kermack.populations.population import Population
from kermack.sampling.streams import Key, below, derive

SEARCH = row_type(i8="turn has_given_up")


class Chooser(Struct):
    """Each group of each move works down its own keyed list of people, so paired scenarios take
    mostly the same ones."""

    by_degree: np.ndarray  # empty if no move needs it
    ranking: np.ndarray  # the same, with equals in this run's order
    searches: np.ndarray  # SEARCH [one of the moves' `members`, compartment]
    position: int = -1  # of the run for which it is ready


def new_chooser(interventions: Interventions, plan: Plan, population: Population) -> Chooser:
    is_needed = DEGREE in interventions.moves["choose"]
    ordered = prepared(population).by_degree if is_needed else np.zeros(0, np.int32)
    searches = np.zeros((len(interventions.members), len(plan.compartments)), SEARCH)
    return Chooser(ordered, np.empty_like(ordered), searches)


@inline
def degree(adjacency: Adjacency, person: int) -> int:
    total = 0
    for layer in range(adjacency.layers):
        row = layer * adjacency.size + person
        total += adjacency.offsets[row + 1] - adjacency.offsets[row]
    return total


@inline
def _shuffle_ties(key: Key, adjacency: Adjacency, ordered: np.ndarray, ranking: np.ndarray) -> None:
    """Fill `ranking` with the result of `by_degree`, with equals in random order."""
    first, level = 0, -1
    for position in range(len(ordered)):
        links = degree(adjacency, ordered[position])
        if links != level:
            first, level = position, links
        other = first + below(key, position, position - first + 1)
        ranking[position] = ranking[other]
        ranking[other] = ordered[position]


@inline
def _acquaintance(key: Key, adjacency: Adjacency) -> int:
    """A random neighbour of a random person, or -1 if that person has none."""
    person = below(key, 0, adjacency.size)
    rank = below(key, 1, degree(adjacency, person))
    for layer in range(adjacency.layers):
        row = layer * adjacency.size + person
        if adjacency.offsets[row] + rank < adjacency.offsets[row + 1]:
            return adjacency.neighbours[adjacency.offsets[row] + rank]
        rank -= adjacency.offsets[row + 1] - adjacency.offsets[row]
    return -1


@routine
def begin_choosing(state: Any, index: int, first: int, source: int) -> None:
    """Before a move takes people from the groups that start at the member `first`."""
    chooser, interventions = state.chooser, state.interventions
    if chooser.position != state.run.position:
        chooser.position = state.run.position
        for member in range(len(chooser.searches)):
            for search in chooser.searches[member]:
                search.turn, search.has_given_up = 0, False
        key = derive(interventions.lanes[0].key, CHOOSING)
        _shuffle_ties(key, state.graph.adjacency, chooser.by_degree, chooser.ranking)
    if interventions.moves[index].choose == DEGREE and interventions.moves[index].kind != FLOW:
        chooser.searches[first, source].turn = 0


@routine
def choose(
    state: Any, index: int, first: int, end: int, source: int, compartments: np.ndarray
) -> int:
    """The next person whom a move takes from the groups `members[first:end]`. There must be one.

    The caller moves that person before it asks again. Once the search by acquaintance stops
    finding anyone, the rest are taken at random.
    """
    chooser, interventions, adjacency = state.chooser, state.interventions, state.graph.adjacency
    move, group = interventions.moves[index], interventions.members[first]
    roster: GroupIndex = state.graph.roster
    search, size = chooser.searches[first, source], roster.totals[SIZE]
    key, misses = derive(move_key(interventions, 0, index), group), 0
    is_listed = end == first + 1 and not state.destinations.environment[source]
    while True:
        turn = search.turn
        search.turn += 1
        if move.choose == DEGREE:
            person = chooser.ranking[turn % len(chooser.ranking)]
        elif move.choose == ACQUAINTANCE and not search.has_given_up:
            person, misses = _acquaintance(derive(key, turn), adjacency), misses + 1
            search.has_given_up = misses > 1000 + 8 * size
        elif is_listed:
            person = random_member(roster, group, key, turn)
        else:
            person = below(key, turn, size)
        if person < 0 or compartments[person] != source:
            continue
        if not first <= interventions.positions[index, group_of(roster, person)] < end:
            continue
        if len(roster.lives):
            if roster.lives[person].mark == state.run.moves:  # this move has brought them here
                continue
            roster.lives[person].mark = state.run.moves
        return int(person)
