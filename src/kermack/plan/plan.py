"""The Plan: a scenario as index tables and lowered expressions (see `terms`).

Individual engines read `transitions`. Compartment engines and theory read `states` and
`channels`, in which non-exponential durations have become hidden stages. Numbers are not here
but in `Inputs`, and the engine, seed and output times are in `Settings`, so that one plan serves
many parameter sets and many ways of running them.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kermack.errors import Place, ScenarioError
from kermack.plan.maps import GroupMap, GroupMaps
from kermack.plan.terms import Recent, Slot, Walk
from kermack.populations.population import Population
from kermack.scenario.distributions import Distribution, Requirement
from kermack.scenario.expressions import Expression, Formula, names_in, walk
from kermack.scenario.interventions import Intervention
from kermack.scenario.scenario import Scenario

NONE = -1  # in an index: no source, no target, no contact, no record
FINITE = float(np.finfo(float).max)


@dataclass(frozen=True)
class Record:
    """One column of the flows that engines count. Results add up records of the same name."""

    name: str
    infects: bool  # it takes a person from an uninfected compartment to an infected one


@dataclass(frozen=True)
class Branch:
    target: int  # a compartment, or NONE for a departure
    probability: Expression | None  # None: certain. NaN whenever the branches do not sum to 1
    record: int


@dataclass(frozen=True)
class Transition:
    """A transition out of one compartment; `from: [a, b]` makes two with the same name."""

    name: str
    source: int  # a compartment, or NONE for an arrival
    branches: tuple[Branch, ...]
    rate: Expression | None  # per person in the source, or per contact, or in all if `is_flow`
    is_flow: bool
    contact: int  # in Plan.contacts, or NONE
    duration: Distribution | None  # with lowered arguments; set where `rate` is None
    place: Place
    is_duration: bool  # also an exponential one, whose `rate` is one over its mean
    noise: Expression | None  # the intensity of the gamma noise on its hazard
    into: GroupMap | None = None  # the groups that its people go to; None: their own
    is_move: bool = False  # an intervention made it, and not the model
    is_ageing: bool = False  # individuals take it on a birthday, and not at its rate


@dataclass(frozen=True)
class Contact:
    """Whom a contact transition needs: compartments, each weighted in the source's own group."""

    sources: tuple[tuple[int, Expression | None], ...]  # None: weight 1


@dataclass(frozen=True)
class Channel:
    """A transition out of one state along one branch, or a step between stages, in each group.

    People a unit of time: `rate`, times the contacts if there is a `contact`, times the people in
    `source` unless it `is_flow`. A flow stops while its source is empty. One out of a compartment
    with stages is written as a hazard on each stage. A bad rate matters only where the source
    holds someone.
    """

    source: int  # a state, or NONE
    target: int  # a state, or NONE
    rate: Expression  # includes the branch's probability
    is_flow: bool
    contact: int
    record: int  # NONE for a step between hidden stages
    transition: int
    into: GroupMap | None = None  # as a Transition's; the record counts in the group that is left


@dataclass(frozen=True)
class Switch:
    """When an intervention is in force: on [Inputs.starts, Inputs.ends), or by the state.

    `when` turns it on. `lift` turns it off, and `when` may then turn it on again; while both
    hold it stays as it is. Both have the same value in every group.
    """

    start: Expression  # of parameters; infinite if there is a `when`
    end: Expression
    when: Expression | None
    lift: Expression | None
    place: Place
    position: int  # of its intervention among the scenario's
    length: Slot | None = None  # it goes off so long after `when` turned it on


@dataclass(frozen=True)
class Layer:
    """How interventions scale a layer: `factor * participation[i] * participation[j] * C[i, j]`.

    For travel it is `factor * participation[i]` on the time that group `i` spends away.
    """

    name: str
    factor: Expression | None  # the same in every group; None: 1
    participation: Expression | None


@dataclass(frozen=True)
class Move:
    """People taken from all stages of one compartment into the first stage of another.

    A `fraction` or `count` moves each time its switch turns on, and a `flow` (people a unit of
    time, not at random) while it is on. A count or flow empties each tier of groups before the
    next, and within a tier takes in proportion to the people in the source.
    """

    switch: int
    source: int  # compartments
    target: int
    kind: str  # fraction, count or flow
    amount: Expression  # the same in every group, except that a fraction may differ
    tiers: tuple[np.ndarray, ...]  # groups in order of priority; those in no tier never move
    choose: str  # random, degree or acquaintance
    record: int
    place: Place
    into: GroupMap | None = None  # as a Transition's
    further: tuple[tuple[int, int, int], ...] = ()  # other `ends`, which share the amount

    @property
    def ends(self) -> tuple[tuple[int, int, int], ...]:
        """Each source, with its target and record."""
        return (self.source, self.target, self.record), *self.further


@dataclass(frozen=True)
class Quantity:
    """A lowered expression that must stay within a range, and what an error says of it."""

    tree: Expression
    what: str
    place: Place | None
    low: float = 0.0
    high: float = FINITE
    remedy: str = ""  # in place of the usual one

    @property
    def advice(self) -> str:
        if self.high < FINITE:
            return self.remedy or f"it must lie between {self.low:g} and {self.high:.6g}"
        return self.remedy or f"it must be finite and at least {self.low:g}"


class Shift(NamedTuple):
    """The people between two shares of a rota, and the weekdays on which they are tested."""

    low: float
    high: float
    weekdays: int


@dataclass(frozen=True, eq=False)
class Measure:
    """An intervention on individuals. `plan.measures` says which parts each action fills."""

    action: str
    switch: int  # NONE: always in force
    groups: np.ndarray  # bool by group: whom it is aimed at
    people: np.ndarray | None  # bool by person, where `who` narrows that
    intervention: Intervention  # as written; for a usual rule, one that calls for it
    settings: Mapping[str, Quantity] = field(default_factory=dict)
    by_layer: Mapping[str, Mapping[str, Quantity]] = field(default_factory=dict)
    compartments: Sequence[int] = ()  # imports' sources; the symptomatic; those spared
    detects: Sequence[int] = ()
    shifts: Sequence[Shift] = ()
    flags: frozenset[str] = frozenset()

    @property
    def trees(self) -> list[Expression]:
        tables = (self.settings, *self.by_layer.values())
        return [quantity.tree for table in tables for quantity in table.values()]


@dataclass(frozen=True, eq=False)
class Trait:
    """What the leaves of one personal parameter need."""

    age_bounds: tuple[float, ...] = ()
    column: np.ndarray | None = None  # a number for each person
    distribution: Distribution | None = None  # with lowered arguments
    during: tuple[int, ...] = ()  # a profile's compartments


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Values at increasing times, held at both ends; between times, held or joined by lines."""

    times: np.ndarray
    values: np.ndarray
    linear: bool

    def at(self, time: np.ndarray | float) -> np.ndarray:
        if self.linear:
            return np.asarray(np.interp(time, self.times, self.values))
        return self.values[np.maximum(np.searchsorted(self.times, time, side="right") - 1, 0)]


@dataclass(frozen=True, eq=False)
class RandomWalk:
    """How the x of a parameter moves."""

    name: str
    x: Walk
    sd: Slot
    revert: Slot
    every: float
    walkers: np.ndarray  # by group, the number of the x that it follows; or one number, for all


@dataclass(frozen=True, eq=False)
class Placement:
    """Who starts in one compartment."""

    compartment: int
    kind: str  # total (shared over groups by size), by_group, chance (the mean by group), or nodes
    amount: Expression  # of parameters: people in all, or in each group
    nodes: np.ndarray | None  # positions in People, for named nodes
    place: Place


@dataclass(frozen=True, eq=False)
class Plan:
    scenario: Scenario
    population: Population
    maps: GroupMaps

    compartments: tuple[str, ...]
    inside: np.ndarray  # bool by compartment: counts in N
    infected: np.ndarray | None  # bool by compartment; None where it cannot be inferred
    transitions: tuple[Transition, ...]
    contacts: tuple[Contact, ...]
    records: tuple[Record, ...]
    placements: tuple[Placement, ...]

    states: np.ndarray  # each state's compartment; stages are adjacent, and entry is at the first
    channels: tuple[Channel, ...]
    approximations: tuple[ScenarioError, ...]  # to warn of when `channels` are used

    switches: tuple[Switch, ...]
    layers: tuple[Layer, ...]  # in the order of Population.layers
    travel: Layer
    moves: tuple[Move, ...]
    measures: tuple[Measure, ...]

    # Definitions below are expressions of the names in `constants`, and are not lowered.
    constants: Mapping[str, Expression]  # parameters before interventions, in dependency order
    solved: tuple[str, Formula] | None  # the constant that is {for_r0: ...}, and its target
    r0_parameters: frozenset[str]  # the constants that this target depends on
    varied: frozenset[str]  # the constants that `bind` may be given
    slots: tuple[Expression, ...]
    breaks: tuple[Expression, ...]  # times at which an expression such as `t < 30` jumps
    requirements: tuple[Requirement, ...]

    parameters: Mapping[str, Expression]  # every parameter that is not personal, lowered
    series: tuple[TimeSeries, ...]
    walks: tuple[RandomWalk, ...]
    personal: Mapping[str, Trait]  # those in use

    # What an engine has worked out from this plan alone. A changed copy starts without it.
    memo: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def first_states(self) -> np.ndarray:
        """Compartment `c` has the states `first_states[c]:first_states[c + 1]`."""
        return np.searchsorted(self.states, np.arange(len(self.compartments) + 1))

    @cached_property
    def environment(self) -> np.ndarray:
        """Bool by compartment."""
        return np.array([name in self.scenario.model.environment for name in self.compartments])

    @property
    def is_personal(self) -> bool:
        return bool(self.personal or self.measures or any(x.record == NONE for x in self.counters))

    @cached_property
    def counters(self) -> dict[Recent, Place]:
        """The counts that conditions read, each with the place of an intervention that does."""
        trees = [(tree, x.place) for x in self.switches for tree in (x.when, x.lift) if tree]
        return {x: place for tree, place in trees for x in walk(tree) if isinstance(x, Recent)}

    @property
    def runs_differ(self) -> bool:
        """Whether chance enters the parameters, so that even `ode` makes all the `runs`."""
        return bool(self.scenario.uncertain or self.walks)

    @property
    def rates(self) -> list[Expression]:
        """Every expression that a run reads, but for the conditions of switches."""
        layers = (*self.layers, self.travel)
        trees = [
            *(channel.rate for channel in self.channels),
            *(weight for contact in self.contacts for _, weight in contact.sources),
            *(tree for layer in layers for tree in (layer.factor, layer.participation)),
            *(move.amount for move in self.moves),
            *(tree for measure in self.measures for tree in measure.trees),
        ]
        return [tree for tree in trees if tree is not None]

    @property
    def regroupings(self) -> list[Transition | Move]:
        """The transitions and moves by which people change group."""
        changes: tuple[Transition | Move, ...] = (*self.transitions, *self.moves)
        return [each for each in changes if each.into]

    @property
    def structure(self) -> Iterator[tuple[str, Place]]:
        """What goes beyond people in fixed groups, in words, with its place."""
        model = self.scenario.model
        if self.population.strata:
            yield "strata", self.scenario.section("population").value["strata"].place
        if model.environment:
            yield "an environment", model.place
        yield from (("people who change group", each.place) for each in self.regroupings)
        yield from (("arrivals `into` a group", t.place) for t in model.transitions if t.into)
        yield from (("a move from several compartments", x.place) for x in self.moves if x.further)

    @cached_property
    def couplings(self) -> list[GroupMap]:
        """All that joins groups, other than contact matrices, commuting and totals."""
        conditions = [tree for x in self.switches for tree in (x.when, x.lift) if tree]
        nodes = [node for tree in (*self.rates, *conditions) for node in walk(tree)]
        found = [*nodes, self.maps.over_strata, *(each.into for each in self.regroupings)]
        return [*dict.fromkeys(x for x in found if isinstance(x, GroupMap) and x.factors)]

    def channels_of(self, move: Move) -> list[Channel]:
        """One for each state that a move takes from, each with its whole amount as a rate."""
        first = self.first_states.tolist()
        return [
            Channel(
                state,
                state if target == source else first[target],
                *(move.amount, True, NONE, record, NONE, move.into),
            )
            for source, target, record in move.ends
            for state in range(first[source], first[source + 1])
        ]

    @property
    def group_count(self) -> int:
        return len(self.population.groups)

    def sources(self, trees: Iterable[Expression]) -> set[str]:
        """The constants that expressions of constants depend on, however indirectly."""
        names = {name for tree in trees for name in names_in(tree)}
        for name in reversed(list(self.constants)):
            if name in names:
                names |= names_in(self.constants[name])
        return names

    def require_infected(self) -> np.ndarray:
        if self.infected is None:
            raise unclear_infection(self.scenario)
        return self.infected


def unclear_infection(scenario: Scenario) -> ScenarioError:
    return ScenarioError(
        "it is not clear from the transitions which compartments are infected",
        "list them in model.infected",
        scenario.model.place,
    )
