"""The arrays that describe who meets whom."""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike

from kermack.errors import Place, suggest
from kermack.readers.cells import cell_text
from kermack.readers.edges import NAME_KEYS
from kermack.readers.nodes import Node

DEFAULT_LAYER = "contacts"
TRAVEL_LAYER = "travel"


@dataclass(frozen=True, eq=False)
class Places:
    """Commuting as CSR by origin, with no diagonal.

    Residents of place `a` spend `shares[k]` of their time at `destinations[k]`, for `k` in
    `offsets[a]:offsets[a + 1]`, and the rest at home.
    """

    names: tuple[str, ...]
    offsets: np.ndarray  # int64
    destinations: np.ndarray  # int32
    shares: np.ndarray

    @property
    def origins(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.names)), np.diff(self.offsets))

    @property
    def away(self) -> np.ndarray:
        """By place, the share of their time that its residents spend elsewhere."""
        return np.bincount(self.origins, self.shares, len(self.names)).astype(float)

    def inward(self) -> "Places":
        """The same journeys as CSR by destination, with their origins as `destinations`."""
        order = np.argsort(self.destinations, kind="stable")
        offsets = np.searchsorted(self.destinations[order], np.arange(len(self.names) + 1))
        return Places(self.names, offsets, self.origins[order].astype(np.int32), self.shares[order])


@dataclass(frozen=True, eq=False)
class Timetable:
    """When timed links are open, as CSR by link: sorted spells [start, end) that do not touch."""

    offsets: np.ndarray  # int64
    starts: np.ndarray  # in the simulation's unit
    ends: np.ndarray
    period: float  # the recording's length if it repeats, otherwise infinity
    unsaid: Mapping[str, Place] = field(default_factory=dict)  # keys left to their defaults


@dataclass(frozen=True, eq=False)
class Partnerships:
    """Links that each run forms and ends. Matrices are by band, or hold one value for all."""

    duration: float
    limit: int  # on a person's partners at one time; 0: none
    rates: np.ndarray  # at which a free pair forms
    leads: np.ndarray  # how long before time 0 they must begin to, for a steady state
    chances: np.ndarray  # that a pair is linked
    mean_degree: float  # as asked for
    concurrency: float  # the share of people with several partners that this implies


@dataclass(frozen=True, eq=False)
class Links:
    """One layer as CSR by the person who would transmit; an undirected link is held twice.

    Neighbours are sorted within a row. A repeated neighbour is an independent trial.
    """

    offsets: np.ndarray  # int64
    neighbours: np.ndarray  # int32
    weights: np.ndarray | None = None  # one a link; None means 1
    weight: float = 1.0  # multiplies the whole layer
    directed: bool = False
    weekdays: np.ndarray | None = None  # uint8 a link; bit 0 is Monday; None means every day
    timetable: Timetable | None = None
    partnerships: Partnerships | None = None  # in place of lasting links
    redraw: "Callable[[np.uint64], Links] | None" = None  # another such graph, for a run's key


@dataclass(frozen=True, eq=False)
class People:
    """Named individuals and their links."""

    size: int
    links: Mapping[str, Links]  # by layer, in the order of Population.layers
    labels: np.ndarray | None = None  # None means 0, 1, 2, ...
    group: np.ndarray | None = None  # int32 a person; None means one group
    attributes: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def differs_by_run(self) -> bool:
        return any(links.redraw for links in self.links.values())

    def find(self, names: Sequence[Node]) -> np.ndarray:
        """The positions of the people with these labels, or else these names."""
        names = [_as_label(name) for name in names]
        if self.labels is None:
            known: Mapping[str, int] = {
                text: int(text)
                for text in (name.text() for name in names)
                if text.isdecimal() and int(text) < self.size
            }
        else:
            known = {str(label): position for position, label in enumerate(self.labels.tolist())}
        if any(name.text() not in known for name in names):
            known = {**self._by_name(), **known}
        for name in names:
            if name.text() not in known:
                numbered = f"the nodes are numbered 0 to {self.size - 1}"
                remedy = (
                    numbered
                    if self.labels is None and not self._by_name()
                    else suggest(name.text(), known)
                )
                raise name.error(f"unknown node {name.text()!r}", remedy)
        return np.array([known[name.text()] for name in names], dtype=np.int32)

    def _by_name(self) -> dict[str, int]:
        """The people whose name nobody else has."""
        found = (self.attributes[key].tolist() for key in NAME_KEYS if key in self.attributes)
        names = [cell_text(value) for value in next(found, ())]
        counts = Counter(names)
        return {name: at for at, name in enumerate(names) if name and counts[name] == 1}


def _as_label(name: Node) -> Node:
    """Spelt as the readers spell a graph's labels: (0, 1) for a tuple, and 2 for 2.0."""
    if name.is_list:
        return name.holding(str(tuple(name.plain())))
    is_whole = isinstance(name.value, float) and name.value.is_integer()
    return name.holding(int(name.value)) if is_whole else name


@dataclass(frozen=True, eq=False)
class Population:
    """Groups and their contacts; for a network or a roster, the people too.

    Groups are laid out [stratum, place, band], where a band is a row of the contact matrices: an
    age band, say. With people, `layers` holds the well-mixed equivalent of their links.
    """

    groups: tuple[str, ...]
    sizes: np.ndarray  # float, by group
    bands: tuple[str, ...]
    layers: Mapping[str, np.ndarray]  # [i, j]: contacts of one person of band i with band j
    density: bool = False  # contacts are not divided by the size of the group met
    ages: np.ndarray | None = None  # each band's lowest age, where they are age bands
    places: Places | None = None
    people: People | None = None
    strata: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # shares by level
    ageing: bool | None = None  # None: not said
    migration: Places | None = None  # its `shares` are rates for each resident

    @cached_property
    def partnerships(self) -> dict[str, Partnerships]:
        """By layer."""
        layers = self.people.links.items() if self.people else ()
        return {name: links.partnerships for name, links in layers if links.partnerships}

    @cached_property
    def axes(self) -> dict[str, tuple[str, ...]]:
        """The labels along each axis, the slowest first. That of the bands is called `group`."""
        places = {"place": self.places.names} if self.places else {}
        return {name: tuple(x) for name, x in self.strata.items()} | places | {"group": self.bands}

    @cached_property
    def grid(self) -> np.ndarray:
        """The groups, with a dimension for each of `axes`."""
        return np.arange(len(self.groups)).reshape([*map(len, self.axes.values())])

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of strata, places and bands."""
        places = len(self.places.names) if self.places else 1
        return len(self.groups) // (places * len(self.bands)), places, len(self.bands)

    @property
    def by_place(self) -> np.ndarray:
        """The groups [place, group of that place]."""
        return self.grid.reshape(self.shape).swapaxes(0, 1).reshape(self.shape[1], -1)

    def along(self, axis: str, values: ArrayLike) -> np.ndarray:
        """A value for each label of an axis, as one for each group."""
        shape = [-1 if name == axis else 1 for name in self.axes]
        return np.broadcast_to(np.reshape(values, shape), self.grid.shape).flatten()

    def axis(self, name: Node) -> str:
        """The key in `axes` of the axis that a user names."""
        if name.text() == "place" and self.places is None:
            raise name.error("the population has no places", "give it 'places', or use 'group'")
        if name.text() == "age" and self.ages is None:
            raise name.error("the groups are not age bands", "use 'group', or give their `ages`")
        chosen = name.choice((*self.axes, self._band_name), "axis")
        return "group" if chosen == self._band_name else chosen

    @property
    def _band_name(self) -> str:
        return "band" if self.ages is None else "age"

    def coordinates(self) -> dict[str, tuple[str, ...]]:
        """Each group's label along each axis."""
        return {
            self._band_name if axis == "group" else axis: tuple(self.along(axis, labels).tolist())
            for axis, labels in self.axes.items()
            if labels != ("all",) or axis != "group"
        }

    def level(self, axis: str, label: Node) -> int:
        labels = self.axes[axis]
        return labels.index(
            label.choice(labels, f"level of {axis}" if axis in self.strata else axis)
        )

    def select(self, name: Node) -> np.ndarray:
        """The groups that a name stands for, or a mapping from axes to their labels.

        A name is a group, a label along any axis, `axis=label`, or several joined with `/`.
        """
        if name.is_mapping and name.value:
            return reduce(np.intersect1d, itertools.starmap(self._among, name.entries().items()))
        label = name.text()
        axes = [axis for axis, labels in self.axes.items() if label in labels]
        if len(axes) > 1:
            cause = f"{label!r} could mean {' or '.join(axes)}"
            raise name.error(cause, f"write {axes[0]}={label}")
        if axes:
            return self._among(axes[0], name)
        if label in self.groups:
            return np.array([self.groups.index(label)])
        if "/" in label and self.strata:
            parts = (self.select(name.holding(part)) for part in label.split("/"))
            if len(found := reduce(np.intersect1d, parts)):
                return found
        axis, _, level = label.partition("=")
        if level and axis in (*self.axes, self._band_name):
            return self._among(axis, name.holding(level))
        labels = itertools.chain(*reversed(self.axes.values()), self.groups[:1000])
        raise name.error(f"unknown group {label!r}", suggest(label, dict.fromkeys(labels)))

    def _among(self, name: str, labels: Node) -> np.ndarray:
        axis, items = self.axis(labels.holding(name)), labels.one_or_more()
        if not items:
            raise labels.error(f"no {name} is named", "name one, or leave the key out")
        if name == "group" and any(item.text() not in self.bands for item in items):
            return np.unique(np.concatenate([self.select(item) for item in items]))
        levels = sorted({self.level(axis, item) for item in items})
        return self.grid.take(levels, list(self.axes).index(axis)).ravel()

    def names_along(self, axis: str) -> tuple[str, ...]:
        """For each label of an axis, a name that `select` takes for it."""
        others = {x for name, labels in self.axes.items() if name != axis for x in labels}
        return tuple(f"{axis}={x}" if x in others else x for x in self.axes[axis])
