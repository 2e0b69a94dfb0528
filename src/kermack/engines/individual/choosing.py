"""Whom a move takes: people at random, the best connected, or acquaintances of random people."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from kermack.engines.individual.placing import group_of, random_member
from kermack.jit.compiling import inline, routine
from kermack.jit.references import Ref
from kermack.populations.population import Links
from kermack.sampling.streams import Key, below, derive

CHOICES = ("random", "degree", "acquaintance")
RANDOM, DEGREE, ACQUAINTANCE = range(3)
_GAVE_UP = -1


class Adjacency(NamedTuple):
    """Every layer as one CSR, in which `person` has the row `layer * size + person`."""

    size: int
    layers: int
    offsets: np.ndarray  # int64
    neighbours: np.ndarray  # int32


def adjacency_of(size: int, layers: Collection[Links]) -> Adjacency:
    """It shares the arrays of a lone layer."""
    if len(layers) == 1:
        (links,) = layers
        offsets, neighbours = links.offsets, links.neighbours
    else:
        degrees = [np.diff(links.offsets) for links in layers]
        offsets = np.cumsum(np.concatenate([[0], *degrees]))
        neighbours = np.concatenate([np.zeros(0, np.int32), *(x.neighbours for x in layers)])
    return Adjacency(
        size,
        len(layers),
        np.require(offsets, np.int64, ["C", "W"]),
        np.require(neighbours, np.int32, ["C", "W"]),
    )


def by_degree(adjacency: Adjacency) -> np.ndarray:
    """People from the most links to the fewest, over all layers."""
    degrees = np.diff(adjacency.offsets).reshape(adjacency.layers, adjacency.size).sum(axis=0)
    return np.argsort(-degrees, kind="stable").astype(np.int32)


@inline
def degree(adjacency: Ref, person: int) -> int:
    total = 0
    for layer in range(adjacency.layers):
        row = layer * adjacency.size + person
        total += adjacency.offsets[row + 1] - adjacency.offsets[row]
    return total


@routine
def shuffle_ties(key: Key, adjacency: Ref, ordered: np.ndarray, ranking: np.ndarray) -> None:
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
def _acquaintance(key: Key, adjacency: Ref) -> int:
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
def choose(
    key: Key,
    how: int,
    source: int,
    allowed: np.ndarray,
    only: int,
    state: np.ndarray,
    roster: Ref,
    adjacency: Ref,
    ranking: np.ndarray,
    progress: np.ndarray,
) -> int:
    """The next person in `source` whose group is `allowed`. There must be one.

    The caller moves that person before it asks again. `only` is the one allowed group, or -1 if
    there are several. `progress` is two int64s that start as zeros and belong to one move. Each
    move works down its own keyed list, so paired scenarios take mostly the same people. Once the
    search by acquaintance stops finding anyone, the rest are taken at random.
    """
    misses = 0
    while True:
        turn = progress[0]
        progress[0] += 1
        if how == DEGREE:
            person = ranking[turn % len(ranking)]
        elif how == ACQUAINTANCE and progress[1] != _GAVE_UP:
            person = _acquaintance(derive(key, turn), adjacency)
            misses += 1
            if misses > 1000 + 8 * len(state):
                progress[1] = _GAVE_UP
        elif only >= 0:
            person = random_member(roster, only, key, turn)
        else:
            person = below(key, turn, len(state))
        if person >= 0 and state[person] == source and allowed[group_of(roster, person)]:
            return person
