"""Where each person of a small population is drawn, and which of their links."""

import math
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from kermack.populations.population import Links, People, Population

_MOST_IN_A_RING = 24
_MOST_LINKS_EACH = 8  # on average; more would hide the people
_STRONGEST = 2
_BOX = np.array([1.8, 1.0])  # the drawing's width and height
_SPREAD = 0.95  # of the distance at which people would fill it
_NUDGES = 150
_arrangements: WeakKeyDictionary[People, "Arrangement"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Arrangement:
    points: np.ndarray  # [person, 2]
    pairs: np.ndarray  # [link, 2]: all who are linked
    drawn: np.ndarray  # those of them that are always shown
    has_partnerships: bool = False


def arrangement_of(population: Population, count: int, caught: np.ndarray) -> Arrangement:
    """`count` includes any who arrive later. Partnerships leave no links to draw, so there the
    pairs in which the infection is `caught` sit together."""
    people, none = population.people, np.zeros((0, 2), int)
    if people is None:
        return Arrangement(_unlinked(count), none, none)
    if people in _arrangements and len(_arrangements[people].points) == count:
        return _arrangements[people]
    strengths = np.zeros((count, count))
    for links in people.links.values():
        sources = np.repeat(np.arange(people.size), np.diff(links.offsets))
        np.add.at(strengths, (sources, links.neighbours), _strengths(links))
    strengths += strengths.T
    pairs, drawn = np.argwhere(np.triu(strengths, 1)), np.argwhere(np.triu(_kept(strengths), 1))
    if population.partnerships:
        return Arrangement(_placed(np.vstack([drawn, caught]), count), pairs, drawn, True)
    _arrangements[people] = Arrangement(_placed(drawn, count), pairs, drawn)
    return _arrangements[people]


def _strengths(links: Links) -> np.ndarray:
    """Each link's weight, times how long it is open."""
    found = np.full(len(links.neighbours), links.weight) * (
        1 if links.weights is None else links.weights
    )
    if times := links.timetable:
        found *= np.diff(np.append(0, np.cumsum(times.ends - times.starts))[times.offsets])
    return found


def _kept(strengths: np.ndarray) -> np.ndarray:
    """Where links are many and differ, only each person's strongest."""
    is_linked = strengths > 0
    if is_linked.sum() <= _MOST_LINKS_EACH * len(strengths) or len(np.unique(strengths)) < 5:
        return is_linked
    kept = np.zeros_like(is_linked)
    np.put_along_axis(kept, np.argsort(-strengths)[:, :_STRONGEST], True, axis=1)
    return (kept | kept.T) & is_linked


def _placed(pairs: np.ndarray, count: int) -> np.ndarray:
    """Distances follow the links, and then people are nudged apart until each has room."""
    if not len(pairs):
        return _unlinked(count)
    graph = nx.empty_graph(count)
    graph.add_edges_from(pairs.tolist())
    hops = shortest_path(nx.to_numpy_array(graph))
    hops[np.isinf(hops)] = max(np.quantile(hops[np.isfinite(hops)], 0.7), 2)
    layout = nx.kamada_kawai_layout(graph, {k: dict(enumerate(x)) for k, x in enumerate(hops)})
    points = np.array([layout[k] for k in range(count)])
    points += np.random.default_rng(0).normal(0, 1e-3, points.shape)
    points = (points - points.min(axis=0)) / np.ptp(points, axis=0) * _BOX
    room = min(_SPREAD * math.sqrt(_BOX.prod() / count), 0.13)
    for _ in range(_NUDGES):
        ones, others = KDTree(points).query_pairs(room, output_type="ndarray").T
        apart = points[ones] - points[others]
        push = 0.4 * apart * (room / np.hypot(*apart.T).clip(1e-9) - 1)[:, None]
        np.add.at(points, ones, push)
        np.add.at(points, others, -push)
        points = points.clip(0, _BOX)
    return points


def _unlinked(count: int) -> np.ndarray:
    """In a ring, or else in a honeycomb."""
    if count <= _MOST_IN_A_RING:
        angles = 2 * np.pi * np.arange(count) / max(count, 1)
        return np.column_stack([np.sin(angles), np.cos(angles)]) / 2
    columns = math.ceil(math.sqrt(count * _BOX[0]))
    row, column = np.divmod(np.arange(count), columns)
    return np.column_stack([column + row % 2 / 2, -row]) * _BOX[0] / columns
