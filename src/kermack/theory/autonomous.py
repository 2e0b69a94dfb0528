"""A scenario as an autonomous system: its rates and interventions held as they are at time 0."""

from functools import cached_property

import numpy as np

from kermack.engines.offspring.estimate import Outbreaks, Simulated, settings_for
from kermack.plan.infected import reach
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE, Transition
from kermack.plan.terms import Count
from kermack.reproduction.conditions import (
    Conditions,
    NotDefined,
    at_start,
    disease_free,
    is_live,
    live_steps,
    uninfect,
)
from kermack.reproduction.for_r0 import lacks_formula
from kermack.reproduction.generations import Generations
from kermack.reproduction.jacobian import without_cases
from kermack.reproduction.linearise import require_shared_rates
from kermack.reproduction.network import NetworkGenerations
from kermack.scenario.expressions import walk
from kermack.theory.strains import descended_from, strains_of

AnyGenerations = Generations | NetworkGenerations


class AutonomousSystem:
    """The system's initial and disease-free states, and the structure of its flows."""

    def __init__(self, inputs: Inputs, well_mixed: bool = False, simulates: bool = False) -> None:
        self.inputs = inputs
        self.plan = inputs.plan
        self.on_network = self.plan.population.people is not None and not well_mixed
        self._simulates = simulates
        self._simulated: dict[tuple[bool, bool], Simulated | NotDefined | None] = {}

    def simulated(self, interventions: bool = True, immunity: bool = False) -> Simulated | None:
        """A reproduction number as counted in outbreaks; None unless it lacks a formula."""
        if not self._simulates or self.plan.infected is None:
            return None
        inputs, active = self.inputs, self.start.active
        assert active is not None
        fresh, immune = (uninfect(self.plan, inputs.initial, recovered=x) for x in (True, False))
        written = self.plan.scenario.interventions
        shared = [not written[switch.position].is_personal for switch in self.plan.switches]
        key = (
            interventions and bool(active[0, shared].any()),
            immunity and not np.array_equal(fresh, immune),
        )
        if key not in self._simulated:
            self._simulated[key] = None
            if reason := lacks_formula(inputs, interventions):
                try:
                    self._simulated[key] = Outbreaks(inputs, settings_for(self.plan), *key).number()
                except NotDefined as other:
                    both = f"{reason}; nor can it be simulated, since {other}"
                    self._simulated[key] = NotDefined(reason if str(other) == reason else both)
        if isinstance(found := self._simulated[key], NotDefined):
            raise NotDefined(*found.args)
        return found

    @cached_property
    def infected(self) -> np.ndarray:
        require_shared_rates(self.plan)
        if not self.plan.require_infected().any():
            raise NotDefined("the model has no infection")
        return self.plan.require_infected()

    @cached_property
    def start(self) -> Conditions:
        return at_start(self.inputs)

    def generations(self, conditions: Conditions) -> AnyGenerations:
        return NetworkGenerations(conditions) if self.on_network else Generations(conditions)

    def disease_free(self, inputs: Inputs, interventions: bool = True) -> Conditions:
        """The disease-free state: time 0 as if nobody had ever been infected."""
        assert self.infected.any()
        return disease_free(inputs, interventions=interventions)

    @cached_property
    def basic(self) -> AnyGenerations:
        """The next-generation operator at the disease-free state."""
        return self.generations(self.disease_free(self.inputs))

    @cached_property
    def effective(self) -> AnyGenerations:
        """As `basic`, but those who are immune at time 0 stay so."""
        basic, now = self.basic, disease_free(self.inputs, interventions=True, immunity=True)
        same = np.array_equal(now.counts, basic.conditions.counts)
        return basic if same else self.generations(now)

    @cached_property
    def r0(self) -> float:
        return reproduction_number(self.basic)

    @cached_property
    def effective_r(self) -> float:
        return self.r0 if self.effective is self.basic else reproduction_number(self.effective)

    @cached_property
    def present(self) -> AnyGenerations:
        """As `effective`, without the strains that nobody has at time 0."""
        whole = self.effective
        if not isinstance(whole, Generations) or len(strains := strains_of(whole)) < 2:
            return whole
        reached = descended_from(whole, np.flatnonzero(self.start.counts[0].any(axis=1)).tolist())
        found = [strain for strain in strains if strain & reached]
        if self.imports or len(found) in (0, len(strains)):
            return whole
        return Generations(whole.conditions, set().union(*found))

    @cached_property
    def present_r(self) -> float:
        is_all = self.present is self.effective
        return self.effective_r if is_all else reproduction_number(self.present)

    @cached_property
    def size(self) -> float:
        if (size := float(self.start.sizes.sum())) == 0:
            raise NotDefined("the population is empty at time 0")
        return size

    @cached_property
    def cases(self) -> np.ndarray:
        """The people infected at time 0, by group."""
        return np.asarray(self.start.counts[0, self.infected & self.plan.inside].sum(axis=0))

    @cached_property
    def is_seeded(self) -> bool:
        return bool(self.start.counts[0, self.infected].any())

    @cached_property
    def live(self) -> list[Transition]:
        return [t for t in self.plan.transitions if is_live(t.rate, self.start)]

    @cached_property
    def edges(self) -> set[tuple[int, int]]:
        """The source and target of every transition or flow that can happen."""
        return live_steps(self.start)

    @cached_property
    def infections(self) -> set[tuple[int, int]]:
        """The edges into infected compartments from elsewhere."""
        infected = np.append(self.infected, False)  # NONE indexes the last
        return {(source, to) for source, to in self.edges if infected[to] and not infected[source]}

    @cached_property
    def imports(self) -> str | None:
        """The name of a transition that brings cases while there are none, if any."""
        infected = np.append(self.infected, False)
        occupied = np.flatnonzero(self.start.counts[0].any(axis=1)).tolist()
        supplied = reach([NONE, *occupied], self.edges)
        for t in self.live:
            infects = any((t.source, branch.target) in self.infections for branch in t.branches)
            if infects and t.source in supplied:
                by = [] if t.contact == NONE else self.plan.contacts[t.contact].sources
                unaided = not by or any(
                    not infected[c] and self.start.counts[0, c].any() for c, _ in by
                )
                if unaided and (t.rate is None or without_cases(t.rate, self.start).max() > 0):
                    return t.name
        return None

    def renewal(self, people_only: bool = True) -> str | None:
        """In words, what replenishes the susceptible; None if nothing does."""
        names, inside = self.plan.compartments, self.plan.inside
        for source, entry in sorted(self.infections):
            if people_only and not inside[entry if source == NONE else source]:
                continue
            if source in reach([entry], self.edges):
                return f"people return to {names[source]!r} and can be infected again"
            if source in reach([NONE], self.edges):
                return f"people keep arriving in {names[entry if source == NONE else source]!r}"
        return None

    @cached_property
    def is_permanent(self) -> bool:
        """Whether some cases never stop being infected."""
        exits = {t.source for t in self.live if any(b.target == NONE for b in t.branches)}
        ends = exits | set(np.flatnonzero(~self.infected).tolist())
        leaving = reach(ends, {(target, source) for source, target in self.edges})
        return not leaving.issuperset(np.flatnonzero(self.infected).tolist())

    @cached_property
    def accumulators(self) -> set[int]:
        """Compartments outside N that only fill up and that nothing reads, such as the dead."""
        plan = self.plan
        trees = [c.rate for c in plan.channels] + [w for c in plan.contacts for _, w in c.sources]
        read = {n.compartment for t in trees if t for n in walk(t) if isinstance(n, Count)}
        read |= {c for contact in plan.contacts for c, _ in contact.sources}
        return set(np.flatnonzero(~plan.inside).tolist()) - read - {t.source for t in self.live}

    def require_mixing(self, what: str) -> None:
        if self.on_network:
            raise NotDefined(f"on a network, {what} has no theory here; simulate it")

    def require_no_measures(self) -> None:
        for measure in self.plan.measures:
            action = measure.intervention.action
            raise NotDefined(f"the {action} intervention acts on individuals; simulate it")


def reproduction_number(generations: AnyGenerations) -> float:
    """A reproduction number, which may be infinite."""
    number = float(generations.number()[0])
    if np.isnan(number):
        raise NotDefined("a rate is negative or NaN at time 0")
    return number
