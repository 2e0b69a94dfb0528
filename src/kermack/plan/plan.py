"""The Plan: a scenario as index tables and lowered expressions (see `terms`).

Individual engines read `transitions`. Compartment engines and theory read `states` and
`channels`, in which non-exponential durations have become hidden stages. Numbers are not here
but in `Inputs`, so that one plan serves many parameter sets.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kermack.errors import Place, ScenarioError
from kermack.populations.population import Population
from kermack.scenario.distributions import Distribution, Requirement
from kermack.scenario.expressions import Expression, Formula
from kermack.scenario.interventions import Intervention
from kermack.scenario.parameters import PersonalParameter
from kermack.scenario.scenario import Scenario
from kermack.scenario.settings import Settings

NONE = -1  # in an index: no source, no target, no contact, no record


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


@dataclass(frozen=True)
class Contact:
    """Whom a contact transition needs: compartments, each weighted in the source's own group."""

    sources: tuple[tuple[int, Expression | None], ...]  # None: weight 1


@dataclass(frozen=True)
class Channel:
    """One way to move one person, in each group.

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
    amount: Expression  # a Slot, except that a flow may also vary with time and switches
    tiers: tuple[np.ndarray, ...]  # groups in order of priority; those in no tier never move
    choose: str  # random, degree or acquaintance
    record: int
    place: Place


@dataclass(frozen=True)
class Measure:
    """An intervention on individuals, left for the engine that honours it to read."""

    switch: int
    intervention: Intervention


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
class Placement:
    """Who starts in one compartment."""

    compartment: int
    kind: str  # total (shared over groups by size), by_group, or nodes
    amount: Expression  # of parameters: people in all, or in each group
    nodes: np.ndarray | None  # positions in People, for named nodes
    place: Place


@dataclass(frozen=True, eq=False)
class Plan:
    scenario: Scenario
    settings: Settings
    engine: str
    times: np.ndarray  # output times: increasing, from 0
    population: Population

    compartments: tuple[str, ...]
    inside: np.ndarray  # bool by compartment: counts in N
    infected: np.ndarray | None  # bool by compartment; None where it cannot be inferred
    transitions: tuple[Transition, ...]
    contacts: tuple[Contact, ...]
    records: tuple[Record, ...]
    placements: tuple[Placement, ...]

    states: np.ndarray  # each state's compartment; stages are adjacent, and entry is at the first
    channels: tuple[Channel, ...]  # none if there are personal parameters or measures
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
    personal: Mapping[str, PersonalParameter]  # those in use

    @cached_property
    def first_states(self) -> np.ndarray:
        """Compartment `c` has the states `first_states[c]:first_states[c + 1]`."""
        return np.searchsorted(self.states, np.arange(len(self.compartments) + 1))

    @property
    def is_personal(self) -> bool:
        return bool(self.personal or self.measures)

    @property
    def group_count(self) -> int:
        return len(self.population.groups)

    def require_infected(self) -> np.ndarray:
        if self.infected is None:
            raise ScenarioError(
                "it is not clear from the transitions which compartments are infected",
                "list them in model.infected",
                self.scenario.model.place,
            )
        return self.infected

    def bad_rate(self, transition: int, time: float, value: float, group: int = 0) -> ScenarioError:
        """The error for a rate that is negative, infinite or NaN during a run."""
        culprit = self.transitions[transition]
        where = f" in group {self.population.groups[group]!r}" if self.group_count > 1 else ""
        shown = "NaN" if np.isnan(value) else f"negative ({value:.6g})" if value < 0 else "infinite"
        remedy = "keep it finite and at least 0, with max(0, ...) for example"
        if len(culprit.branches) > 1:
            remedy += ", and keep its branch probabilities between 0 and 1 and summing to 1"
        return ScenarioError(
            f"the rate of {culprit.name!r} is {shown} at time {time:.6g}{where}",
            remedy,
            culprit.place,
        )
