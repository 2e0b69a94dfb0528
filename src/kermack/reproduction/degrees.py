"""A network reduced to its degree distribution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kermack.populations.campus.roster import Town
from kermack.populations.population import Links, People
from kermack.reproduction.conditions import NotDefined

_MOST_REPEATED = 0.05
_PEOPLE_SAMPLED = 500
MOST_WEIGHTS = 24  # classes a layer


@dataclass(frozen=True, eq=False)
class Degrees:
    """A joint degree distribution.

    Links fall into classes by layer and weight, and people into kinds by group and degrees.
    """

    layers: np.ndarray  # by class
    weights: np.ndarray
    mutual: np.ndarray  # 1 where links are undirected
    is_binned: bool  # some class stands for several weights, by their mean
    inward: np.ndarray  # [kind, class]: the links that can infect a person
    outward: np.ndarray
    groups: np.ndarray  # by kind
    people: np.ndarray
    kinds: np.ndarray  # by person

    @cached_property
    def onward(self) -> np.ndarray:
        """The mean excess degree [group, a, b]: links of class b beyond a link of class a."""
        found = np.zeros((self.groups.max() + 1, len(self.layers), len(self.layers)))
        for group, matrix in enumerate(found):
            members = self.groups == group
            ends = self.inward[members] * self.people[members, None]
            matrix += ends.T @ self.outward[members] - np.diag(ends.sum(axis=0) * self.mutual)
        return np.asarray(found / (self.people @ self.inward)[:, None])


def read_degrees(people: People) -> Degrees:
    if isinstance(people, Town):
        raise NotDefined("a town's links are clustered, and the theory takes them to be random")
    classes: list[tuple[int, float, bool]] = []
    inward, outward, is_binned = [], [], False
    for layer, (name, links) in enumerate(people.links.items()):
        if links.timetable is not None or links.weekdays is not None or links.partnerships:
            raise NotDefined(
                f"the links of {name!r} come and go, and the theory is for lasting links"
            )
        for weight, kept, binned in _weight_classes(links):
            classes.append((layer, weight * links.weight, not links.directed))
            is_binned |= binned
            ends = links.neighbours if kept is None else links.neighbours[kept]
            counted = None
            if links.directed or kept is not None:
                counted = np.bincount(ends, minlength=people.size).astype(np.int32)
            offsets = links.offsets
            if links.directed and kept is not None:
                offsets = np.searchsorted(np.flatnonzero(kept), offsets)
            sent = (
                np.diff(offsets).astype(np.int32) if links.directed or counted is None else counted
            )
            outward.append(sent)
            inward.append(sent if counted is None else counted)
    if not classes:
        raise NotDefined("the network has no links")
    if (repeated := _share_repeated(people)) > _MOST_REPEATED:
        raise NotDefined(
            f"{repeated:.0%} of the links join a pair that another link joins too, "
            "and the theory takes each to lead to someone new"
        )
    group = np.zeros(people.size, dtype=np.int32) if people.group is None else people.group
    kinds, examples = _kinds(list({id(c): c for c in (group, *inward, *outward)}.values()))
    layers, weights, mutual = map(np.array, zip(*classes, strict=True))
    tables = (np.stack([c[examples] for c in side], 1).astype(float) for side in (inward, outward))
    return Degrees(
        layers, weights, mutual * 1.0, is_binned, next(tables), next(tables),
        group[examples], np.bincount(kinds).astype(float), kinds,
    )  # fmt: skip


def _share_repeated(people: People) -> float:
    """The share of links that repeat a pair of another layer, from a sample of people."""
    if len(people.links) == 1:
        return 0.0
    total = distinct = 0
    for person in range(0, people.size, max(1, people.size // _PEOPLE_SAMPLED)):
        met = [
            x.neighbours[x.offsets[person] : x.offsets[person + 1]] for x in people.links.values()
        ]
        total, distinct = total + sum(map(len, met)), distinct + len(np.unique(np.concatenate(met)))
    return 1 - distinct / total if total else 0.0


def _weight_classes(links: Links) -> list[tuple[float, np.ndarray | None, bool]]:
    """Each class's mean weight, which links it holds, and whether their weights differ."""
    if len(links.neighbours) == 0:
        return []
    if links.weights is None:
        return [(1.0, None, False)]
    distinct = np.unique(links.weights)
    binned = len(distinct) > MOST_WEIGHTS
    if binned:
        lowest = max(distinct[0], links.weights.mean() / 100)
        distinct = np.geomspace(lowest, distinct[-1], MOST_WEIGHTS + 1)[:-1]
    which = np.maximum(np.searchsorted(distinct, links.weights, side="right") - 1, 0)
    masks = (which == index for index in range(len(distinct)))
    return [(float(links.weights[kept].mean()), kept, binned) for kept in masks if kept.any()]


def _kinds(columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """A number for each distinct row of these columns, and one person who has it."""
    kinds = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        kinds = kinds * (int(column.max()) + 1) + column
        if kinds.max() < 4 * len(kinds):  # counting is quicker than sorting
            kinds = (np.cumsum(np.bincount(kinds) > 0) - 1)[kinds]
        else:
            kinds = np.unique(kinds, return_inverse=True)[1]
    examples = np.empty(kinds.max() + 1, dtype=np.int64)
    examples[kinds] = np.arange(len(kinds))
    return kinds.astype(np.int32), examples
