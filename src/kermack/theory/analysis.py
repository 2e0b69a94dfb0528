"""The quantities of a scenario's theory: R0, growth, thresholds, final size and equilibria."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE
from kermack.reproduction.conditions import Conditions, NotDefined, flowing_moves
from kermack.reproduction.generations import Generations
from kermack.scenario.scenario import Scenario
from kermack.theory import ages, branching, equilibrium, final_size, percolation, thresholds
from kermack.theory.autonomous import AutonomousSystem, reproduction_number
from kermack.theory.notes import notes
from kermack.theory.quantity import Reasons, quantities_of, quantity
from kermack.theory.strains import strains_of
from kermack.theory.trajectory import Trajectory

if TYPE_CHECKING:
    import pandas as pd

_MOST_KINDS_LISTED = 1000


class BaseTheory:
    """A Theory's quantities, as views read them."""

    def __init__(self, inputs: Inputs, *, well_mixed: bool = False, simulates: bool = True) -> None:
        self._system = AutonomousSystem(inputs, well_mixed, simulates)
        self._plan = inputs.plan
        self._found: dict[str, Any] = {}

    @property
    def scenario(self) -> Scenario:
        """The scenario that was analysed, with any keywords."""
        return self._plan.scenario

    @property
    def reasons(self) -> Mapping[str, str]:
        """Why each quantity that is None does not apply."""
        return Reasons(self)

    @cached_property
    def notes(self) -> list[str]:
        """The assumptions that matter for this scenario."""
        with np.errstate(all="ignore"):
            return notes(self._system, lambda name: getattr(self, name))

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """Each parameter at time 0 before interventions: a number, or numbers by group."""
        inputs, found = self._system.inputs, {}
        for name in self.scenario.definitions:
            if name in inputs.constants:
                values = inputs.constants[name][0]
            elif name in self._plan.parameters:
                values = Conditions(inputs, inputs.initial).value(self._plan.parameters[name])[0]
                values = values[:1] if (values == values[0]).all() else values
            else:
                continue
            found[name] = self._by_group(values) if len(values) > 1 else _finite(values[0])
        return found

    @quantity
    def infected(self) -> tuple[str, ...]:
        """The compartments that are taken to be infected."""
        infected = self._plan.infected if self._plan.personal else None
        infected = self._system.infected if infected is None else infected
        return tuple(self._plan.compartments[c] for c in np.flatnonzero(infected))

    @quantity
    def r0(self) -> float:
        """The cases that a typical case causes where nobody has yet been infected."""
        if found := self._system.simulated():
            return found.value
        return _unless_infinite(self._system.r0)

    @quantity
    def r0_standard_error(self) -> float:
        """That of `r0`, where it has no formula and was counted in simulated outbreaks."""
        BaseTheory.r0.of(self)
        if found := self._system.simulated():
            return found.error
        raise NotDefined("R0 was derived, and not simulated")

    @quantity
    def r0_by_strain(self) -> dict[str, float | None]:
        """R0 for each set of infected compartments that spreads on its own, by its first."""
        system, names = self._system, self._plan.compartments
        system.require_mixing("R0 by strain")
        basic = system.basic
        assert isinstance(basic, Generations)
        return {
            names[min(strain)]: _finite(reproduction_number(Generations(basic.conditions, strain)))
            for strain in strains_of(basic)
        }

    @quantity
    def r0_formula(self) -> Any:
        """R0 as a SymPy expression; `str` gives arithmetic in the parameters' names."""
        BaseTheory.r0.of(self)
        from kermack.theory.formula import r0_formula

        return r0_formula(self._system)

    @quantity
    def r0_latex(self) -> str:
        """`r0_formula` as LaTeX."""
        formula = BaseTheory.r0_formula.of(self)
        from kermack.theory.symbols import latex

        return latex(formula)

    @quantity
    def r0_without_interventions(self) -> float:
        """The R0 that `for_r0` sets."""
        system = self._system
        if not self._plan.switches:
            return BaseTheory.r0.of(self)
        if found := system.simulated(interventions=False):
            return found.value
        uninfected = system.disease_free(system.inputs, interventions=False)
        return _unless_infinite(reproduction_number(system.generations(uninfected)))

    @quantity
    def effective_r(self) -> float:
        """As `r0`, but with the immunity of those who have recovered by time 0."""
        if found := self._system.simulated(immunity=True):
            return found.value
        return _unless_infinite(self._system.effective_r)

    @quantity
    def next_generation_matrix(self) -> "pd.DataFrame":
        """The cases of each row's kind that one of each column's kind causes."""
        import pandas as pd

        BaseTheory.r0.of(self)
        basic, groups = self._system.basic, self._plan.population.groups
        if not isinstance(basic, Generations):
            raise NotDefined("on a network, generations are counted along links")
        if basic.size > _MOST_KINDS_LISTED:
            raise NotDefined(f"it has {basic.size:,} rows, too many to form")
        entries = [self._plan.compartments[entry] for entry in basic.entries]
        labels: Any = entries if len(groups) == 1 else list(groups)
        if len(entries) > 1 and len(groups) > 1:
            labels = pd.MultiIndex.from_product([entries, groups], names=["compartment", "group"])
        return pd.DataFrame(basic.matrices()[0], labels, labels)

    @quantity
    def elasticities(self) -> dict[str, float]:
        """The percentage by which R0 changes when a parameter rises by one per cent."""
        return thresholds.elasticities(self._system)

    @quantity
    def growth_rate(self) -> float:
        """The exponential rate at which the first cases multiply; negative if they decline."""
        return thresholds.growth_rate(self._system.present, self._system.present_r)

    @quantity
    def doubling_time(self) -> float:
        """The time in which the first cases double."""
        if (rate := BaseTheory.growth_rate.of(self)) <= 0:
            halving = f"; they halve in {np.log(2) / -rate:.4g} {self._unit}s" if rate else ""
            raise NotDefined(f"cases do not grow{halving}")
        return float(np.log(2) / rate)

    @quantity
    def herd_immunity(self) -> float:
        """The share of the susceptible people whose immunity, at random, would bring R0 to 1."""
        if found := self._system.simulated():
            return 1 - 1 / max(found.value, 1)
        return thresholds.immunity_threshold(self._system.basic, self._system.r0)

    @quantity
    def vaccination_coverage(self) -> float:
        """The share to give a perfect vaccine at random, beside those who have recovered."""
        if found := self._system.simulated(immunity=True):
            return 1 - 1 / max(found.value, 1)
        if self._system.effective is self._system.basic:
            return BaseTheory.herd_immunity.of(self)
        return thresholds.immunity_threshold(self._system.effective, self._system.effective_r)

    @quantity
    def susceptible_threshold(self) -> float:
        """The number of susceptible people at which cases stop growing."""
        if BaseTheory.r0.of(self) <= 1:
            raise NotDefined("cases do not grow even with everyone susceptible")
        share = 1 - BaseTheory.herd_immunity.of(self)
        return share * thresholds.susceptible_people(self._system.basic)

    @quantity
    def transmissibility(self) -> float:
        """On a network, the mean chance that a case infects a susceptible neighbour."""
        return percolation.mean_transmissibility(percolation.network_of(self._system))

    @quantity
    def critical_transmissibility(self) -> float:
        """The transmissibility above which the network can have an epidemic."""
        transmissibility = BaseTheory.transmissibility.of(self)
        if self._system.r0 == 0:
            raise NotDefined("no case can pass the infection on")
        return transmissibility / self._system.r0

    @quantity
    def outbreak_probability(self) -> float:
        """The chance that the cases of time 0 start a large outbreak."""
        theory = percolation if self._system.on_network else branching
        return float(theory.outbreak_probability(self._system))

    @quantity
    def _ever_infected(self) -> np.ndarray:
        system = self._system
        if renewal := system.renewal():
            raise NotDefined(f"there is no final size, since {renewal}")
        system.require_no_measures()
        if not system.infections:
            return system.cases
        if system.on_network:
            return system.cases + percolation.infections_by_group(system)
        if system.size and final_size.has_equation(system):
            return system.cases + final_size.infections_by_group(system)
        return system.cases + BaseTheory._trajectory.of(self).whole.infections

    @quantity
    def attack_rate(self) -> float:
        """All who are ever infected, those at time 0 included, as a share of N at time 0."""
        return float(BaseTheory._ever_infected.of(self).sum() / self._system.size)

    @quantity
    def attack_rate_by_group(self) -> dict[str, float | None]:
        """As `attack_rate`, as a share of each group."""
        system, infected = self._system, BaseTheory._ever_infected.of(self)
        if any(t.into for t in system.live) or any(x.into for x in flowing_moves(system.start)):
            raise NotDefined("people change group")
        return self._by_group(infected / system.start.sizes[0])

    @quantity
    def overshoot(self) -> float:
        """The attack rate less the share whose immunity would have been enough."""
        system, attack_rate = self._system, BaseTheory.attack_rate.of(self)
        enough = thresholds.immunity_threshold(system.present, system.present_r)
        if enough == 0 or attack_rate == 0:
            raise NotDefined("there is no epidemic")
        needed = enough * thresholds.susceptible_people(system.present) / system.size
        if attack_rate < needed:
            raise NotDefined("the epidemic ends before it has brought herd immunity")
        return attack_rate - needed

    @quantity
    def _trajectory(self) -> Trajectory:
        return Trajectory(self._system, self.growth_rate)

    @quantity
    def peak_prevalence(self) -> float:
        """The largest share of N in infected compartments."""
        return BaseTheory._trajectory.of(self).peak[1] / self._system.size

    @quantity
    def peak_time(self) -> float:
        """The time of `peak_prevalence`."""
        BaseTheory.peak_prevalence.of(self)
        return BaseTheory._trajectory.of(self).peak[0]

    @quantity
    def half_infected_time(self) -> float:
        """When half have been infected or, where infection recurs, are infected at once."""
        if self.attack_rate is not None and self.attack_rate < 0.5:
            raise NotDefined("half of the people are never infected")
        return BaseTheory._trajectory.of(self).time_of_half()

    @quantity
    def _equilibrium(self) -> equilibrium.Equilibrium:
        system = self._system
        system.require_mixing("the long run")
        system.require_no_measures()
        if system.renewal(people_only=False):
            return equilibrium.endemic(system)
        last = np.zeros((len(self._plan.compartments), self._plan.group_count))
        if system.is_permanent:
            last = np.maximum(BaseTheory._trajectory.of(self).whole.last, 0)
        return equilibrium.Equilibrium(last, 0j, frozenset())

    @quantity
    def endemic_by_group(self) -> dict[str, dict[str, float | None]]:
        """As `endemic`, by compartment and then by group."""
        steady, system = BaseTheory._equilibrium.of(self), self._system
        if steady.counts[system.infected].sum() <= 1e-10 * system.size:
            if not system.renewal(people_only=False):
                raise NotDefined("the infection dies out, as nothing renews the susceptible")
            gone = steady.counts[self._plan.inside].sum() < 1e-3 * system.size
            raise NotDefined(f"the {'population' if gone else 'infection'} dies out")
        named = enumerate(self._plan.compartments)
        return {
            name: self._by_group(steady.counts[c])
            for c, name in named
            if c not in steady.accumulating
        }

    @quantity
    def endemic(self) -> dict[str, float]:
        """The count in each compartment at the equilibrium that holds infection."""
        counts, names = BaseTheory._equilibrium.of(self).counts.sum(axis=1), self._plan.compartments
        return {
            name: float(counts[names.index(name)]) for name in BaseTheory.endemic_by_group.of(self)
        }

    @quantity
    def endemic_stable(self) -> bool:
        """Whether small disturbances of the endemic equilibrium die away."""
        BaseTheory.endemic.of(self)
        return BaseTheory._equilibrium.of(self).slowest.real <= 0

    @quantity
    def endemic_period(self) -> float:
        """The period of small oscillations about the endemic equilibrium."""
        BaseTheory.endemic.of(self)
        if abs((slowest := BaseTheory._equilibrium.of(self).slowest).imag) <= 1e-4 * abs(slowest):
            raise NotDefined("the equilibrium is approached without oscillation")
        return 2 * np.pi / abs(slowest.imag)

    @quantity
    def mean_age_at_infection(self) -> float:
        """In years, at the endemic equilibrium."""
        BaseTheory.endemic.of(self)
        states = BaseTheory._equilibrium.of(self).states
        if states is None:
            raise NotDefined("nobody is born")
        return ages.mean_age_at_infection(self._system, states)

    @quantity
    def equilibrium_time(self) -> float:
        """When the number infected comes for good within exp(-5) of its final level."""
        system, steady = self._system, BaseTheory._equilibrium.of(self)
        if self.endemic_stable is False:
            raise NotDefined("the endemic equilibrium is unstable")
        if not (system.is_seeded or system.imports or (NONE in dict(system.infections))):
            raise NotDefined("nobody is ever infected")
        level = steady.counts[system.infected & self._plan.inside].sum() if self.endemic else 0.0
        rate = -steady.slowest.real if self.endemic else None
        return BaseTheory._trajectory.of(self).time_to_settle(float(level), rate)

    @quantity
    def equations(self) -> dict[str, Any]:
        """The rate of change of each compartment or hidden stage, as a SymPy expression."""
        from kermack.theory.equations import equations

        return equations(self._system.inputs)

    def summary(self) -> dict[str, Any]:
        """Compute every quantity.

        Returns:
            The quantities by name, with `reasons` and `notes`, as plain values for JSON.

        Example:
            >>> km.analyze("flatten-the-curve").summary()["r0_formula"]
            'beta/gamma'
        """
        found = {name: getattr(self, name) for name in quantities_of(self)}
        matrix, equations = self.next_generation_matrix, self.equations
        return {
            "name": self.scenario.name,
            "unit": self._unit,
            "parameters": self.parameters,
            **found,
            "infected": self.infected and list(self.infected),
            "r0_formula": None if self.r0_formula is None else str(self.r0_formula),
            "next_generation_matrix": None if matrix is None else matrix.to_numpy().tolist(),
            "equations": equations and {name: str(rate) for name, rate in equations.items()},
            "reasons": dict(self.reasons),
            "notes": list(self.notes),
        }

    @property
    def _unit(self) -> str:
        return self._plan.scenario.settings.calendar.unit

    def _by_group(self, values: np.ndarray) -> dict[str, float | None]:
        return dict(zip(self._plan.population.groups, map(_finite, values.tolist()), strict=True))

    def __repr__(self) -> str:
        facts = [f"no R0, since {self.reasons['r0']}" if self.r0 is None else f"R0 {self.r0:.4g}"]
        if self.r0_standard_error is not None:
            facts = [f"R0 {self.r0:.3g} ± {self.r0_standard_error:.2g} by simulation"]
        if self.doubling_time is not None:
            facts.append(f"doubling in {self.doubling_time:.3g} {self._unit}s")
        if self.herd_immunity:
            facts.append(f"herd immunity at {self.herd_immunity:.1%}")
        return f"<Theory of {self.scenario.name!r}: {', '.join(facts)}>"


def system_of(theory: BaseTheory) -> AutonomousSystem:
    return theory._system


def _unless_infinite(number: float) -> float:
    if np.isinf(number):
        raise NotDefined("it is infinite, as when cases never stop being infectious")
    return number


def _finite(value: float) -> float | None:
    return float(value) if abs(value) < np.inf else None
