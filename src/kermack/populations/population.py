"""The arrays that describe who meets whom."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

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


@dataclass(frozen=True, eq=False)
class People:
    """Named individuals and their links."""

    size: int
    links: Mapping[str, Links]  # by layer, in the order of Population.layers
    labels: np.ndarray | None = None  # None means 0, 1, 2, ...
    group: np.ndarray | None = None  # int32 a person; None means one group
    attributes: Mapping[str, np.ndarray] = field(default_factory=dict)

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

    With places, group `place * len(strata) + stratum` is one stratum (an age band, say) of one
    place. Without them, groups and strata are the same. With people, `layers` holds the
    well-mixed equivalent of their links.
    """

    groups: tuple[str, ...]
    sizes: np.ndarray  # float, by group
    strata: tuple[str, ...]
    layers: Mapping[str, np.ndarray]  # [i, j]: contacts of one person of stratum i with stratum j
    density: bool = False  # contacts are not divided by the size of the group met
    ages: np.ndarray | None = None  # each stratum's lowest age, where strata are age bands
    places: Places | None = None
    people: People | None = None

    def select(self, name: Node) -> np.ndarray:
        """The groups that a name stands for: a group, a whole place, or a stratum everywhere."""
        label, width = name.text(), len(self.strata)
        places = self.places.names if self.places else ()
        if label in places:
            return places.index(label) * width + np.arange(width)
        if label in self.strata:
            return np.arange(self.strata.index(label), len(self.groups), width)
        if label in self.groups:
            return np.array([self.groups.index(label)])
        known = dict.fromkeys((*self.strata, *places, *self.groups[:1000]))
        raise name.error(f"unknown group {label!r}", suggest(label, known))
