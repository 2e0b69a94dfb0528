"""A population's links as the arrays that the network engines read."""

import math
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from kermack.engines.individual.roster import GroupIndex, roster_of
from kermack.engines.interpreter import count_up_to
from kermack.jit.compiling import inline, routine
from kermack.jit.memory import aligned
from kermack.jit.structs import Struct, row_type
from kermack.populations.population import Links, Population

LAYER = row_type(f8="weight period", i8="timed changes")  # one that `changes` is of partnerships
# The columns of `Graph.spells`; the last two are the link's open time before and after the spell.
_START, _END, _BEFORE, _AFTER = range(4)


class Adjacency(Struct):
    """Every layer as one CSR, in which `person` has the row `layer * size + person`."""

    size: int
    layers: int
    offsets: np.ndarray  # int64
    neighbours: np.ndarray  # int32


class Incoming(Struct):
    """The same links as CSR by the person at risk, with an empty row after the last."""

    offsets: np.ndarray  # int64
    rows: np.ndarray  # int32: those of the adjacency
    links: np.ndarray  # int32


class Graph(Struct):
    adjacency: Adjacency
    roster: GroupIndex
    layers: np.ndarray  # LAYER
    weights: np.ndarray  # a link; empty if all are 1
    spell_offsets: np.ndarray  # CSR by link; empty if no layer is timed
    spells: np.ndarray
    incoming: Incoming = Incoming(np.zeros(0, np.int64), *np.zeros((2, 0), np.int32))  # if needed


class PreparedGraph:
    """What is built once for a population, and the working arrays that its runs hand on."""

    def __init__(self, population: Population) -> None:
        people = population.people
        assert people is not None
        layers = list(people.links.values())
        kinds = [
            (
                x.weight,
                x.timetable.period if x.timetable else 0,
                bool(x.timetable),
                bool(x.partnerships),
            )
            for x in layers
        ]
        self.graph = Graph(
            _adjacency(people.size, layers),
            roster_of(people.size, people.group, len(population.groups)),
            np.array(kinds, LAYER),
            _weights(layers),
            *_spells(layers),
        )
        self.spare: dict[Any, list[Any]] = {}

    @cached_property
    def has_twins(self) -> bool:
        """Whether any row lists a neighbour more than once."""
        offsets, neighbours = self.graph.adjacency.offsets, self.graph.adjacency.neighbours
        repeats = np.flatnonzero(neighbours[1:] == neighbours[:-1]) + 1
        return bool((offsets[np.searchsorted(offsets, repeats)] != repeats).any())

    @cached_property
    def by_degree(self) -> np.ndarray:
        """People from the most links to the fewest, over all layers."""
        own = self.graph.adjacency
        degrees = np.diff(own.offsets).reshape(own.layers, own.size).sum(axis=0)
        return np.argsort(-degrees, kind="stable").astype(np.int32)

    @cached_property
    def with_incoming(self) -> Graph:
        from scipy.sparse import csr_array

        own = self.graph.adjacency
        links = np.arange(len(own.neighbours), dtype=np.int32)
        shape = (own.layers * own.size, own.size + 1)
        turned = csr_array((links, own.neighbours, own.offsets), shape=shape).tocsc()
        offsets, rows = turned.indptr.astype(np.int64), turned.indices.astype(np.int32)
        return self.graph._replace(incoming=Incoming(offsets, rows, turned.data))


_PREPARED: WeakKeyDictionary[Population, PreparedGraph] = WeakKeyDictionary()


def prepared(population: Population) -> PreparedGraph:
    if population not in _PREPARED:
        _PREPARED[population] = PreparedGraph(population)
    return _PREPARED[population]


def _adjacency(size: int, layers: list[Links]) -> Adjacency:
    """It shares the arrays of a lone layer, if they are large."""
    if len(layers) == 1:
        offsets, neighbours = layers[0].offsets, layers[0].neighbours
    else:
        offsets = np.cumsum(np.concatenate([[0], *(np.diff(links.offsets) for links in layers)]))
        neighbours = np.concatenate([np.zeros(0, np.int32), *(x.neighbours for x in layers)])
    return Adjacency(size, len(layers), aligned(offsets, np.int64), aligned(neighbours, np.int32))


def _weights(layers: list[Links]) -> np.ndarray:
    if all(links.weights is None for links in layers):
        return np.zeros(0)
    parts = [np.ones(len(x.neighbours)) if x.weights is None else x.weights for x in layers]
    return np.require(parts[0] if len(parts) == 1 else np.concatenate(parts), float, ["C", "W"])


def _spells(layers: list[Links]) -> tuple[np.ndarray, np.ndarray]:
    if all(links.timetable is None for links in layers):
        return np.zeros(0, np.int64), np.zeros((0, 4))
    counts, spells = [np.zeros(1, np.int64)], []
    for links in layers:
        if (timetable := links.timetable) is None:
            counts.append(np.zeros(len(links.neighbours), np.int64))
            continue
        counts.append(np.diff(timetable.offsets))
        opened = np.append(0.0, np.cumsum(timetable.ends - timetable.starts))
        first = np.repeat(opened[timetable.offsets[:-1]], counts[-1])
        columns = timetable.starts, timetable.ends, opened[:-1] - first, opened[1:] - first
        spells.append(np.column_stack(columns))
    return np.cumsum(np.concatenate(counts)), np.concatenate(spells)


@inline
def link_weight(graph: Graph, layer: int, link: int) -> float:
    return float(graph.layers[layer].weight * (graph.weights[link] if len(graph.weights) else 1.0))


@routine
def _spell_at(graph: Graph, link: int, column: int, value: float) -> int:
    """The link's last spell whose `column` is at most `value`, or else its first."""
    first, end = graph.spell_offsets[link], graph.spell_offsets[link + 1]
    return int(first + count_up_to(graph.spells[:, column], first + 1, end - first - 1, value))


@inline
def _repeats(value: float, period: float) -> tuple[float, float]:
    """How many whole periods fit into `value`, and what is left."""
    if period == math.inf:
        return 0.0, value
    whole = np.floor(value / period)
    return whole, value - whole * period


@routine
def next_opening(graph: Graph, layer: int, link: int, time: float) -> float:
    """`time` itself if a timed link is open then, and infinity if it never opens again."""
    spells, period = graph.spells, graph.layers[layer].period
    within = _repeats(time, period)[1]
    spell = _spell_at(graph, link, _START, within)
    spell += within >= spells[spell, _END]
    if spell == graph.spell_offsets[link + 1]:
        wait = period + spells[graph.spell_offsets[link], _START] - within
    else:
        wait = spells[spell, _START] - within
    return float(time + wait) if wait > 0.0 else time


@routine
def next_closing(graph: Graph, layer: int, link: int, time: float) -> float:
    """Of a timed link that is open at `time`."""
    within = _repeats(time, graph.layers[layer].period)[1]
    return float(time + graph.spells[_spell_at(graph, link, _START, within), _END] - within)


@routine
def open_time(graph: Graph, layer: int, link: int, time: float) -> float:
    """How long a timed link has been open by `time`."""
    rounds, within = _repeats(time, graph.layers[layer].period)
    spells, spell = graph.spells, _spell_at(graph, link, _START, within)
    part = spells[spell, _BEFORE] + max(0.0, within - spells[spell, _START])
    whole = spells[graph.spell_offsets[link + 1] - 1, _AFTER]
    return float(rounds * whole + min(part, spells[spell, _AFTER]))


@routine
def moment_of(graph: Graph, layer: int, link: int, opened: float) -> float:
    """The inverse of `open_time`, for an amount that the link does reach."""
    spells, period = graph.spells, graph.layers[layer].period
    whole = spells[graph.spell_offsets[link + 1] - 1, _AFTER]
    rounds, within = _repeats(opened, whole if period < math.inf else period)
    spell = _spell_at(graph, link, _BEFORE, within)
    moment = spells[spell, _START] + (within - spells[spell, _BEFORE])
    return float(moment + rounds * period if rounds else moment)
