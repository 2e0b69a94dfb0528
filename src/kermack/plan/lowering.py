"""Names resolved to the terms that engines read, with interventions folded in."""

import graphlib
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from kermack.errors import Place, ScenarioError, suggest
from kermack.plan.evaluation import compute_constant
from kermack.plan.groups import by_group, on_age_bands
from kermack.plan.maps import GroupMaps
from kermack.plan.observables import Observables
from kermack.plan.personal import write_out
from kermack.plan.plan import Quantity, RandomWalk, TimeSeries, Trait
from kermack.plan.series import read_series
from kermack.plan.terms import (
    Active,
    Count,
    GroupValues,
    Personal,
    Series,
    Size,
    Slot,
    Time,
    Varies,
    Walk,
    multiplied,
    pairwise,
    varies,
)
from kermack.plan.walks import Unwalked, displaced, walkers
from kermack.populations.population import Population
from kermack.scenario.distributions import Requirement
from kermack.scenario.expressions import (
    COMPARISONS,
    MAX_DEPTH,
    Call,
    Expression,
    Formula,
    Name,
    Number,
    call,
    names_in,
    read_formula,
    walk,
)
from kermack.scenario.parameters import ByAge, ByGroup, ForR0, OverTime, label_of, whole_name
from kermack.scenario.scenario import Scenario
from kermack.scenario.walks import is_walk, level_of, read_walk

MAX_TERMS = 20_000  # in one expression, once the parameters that change are written out in it
_TERMS_AN_INTERVENTION = 200


def is_constant(tree: Expression) -> bool:
    """Whether a resolved expression is fixed for a run."""
    return all(isinstance(node, Call | Number | Name | GroupValues) for node in walk(tree))


class Lowering:
    """Collects a plan's constants, slots and requirements while its expressions are lowered.

    `resolve` writes out the parameters that change during a run and leaves constants as Names;
    `lower` then replaces each largest constant part by a Slot.
    """

    def __init__(self, scenario: Scenario, population: Population, varied: Collection[str]) -> None:
        self.scenario = scenario
        self.population = population
        self.maps = GroupMaps(population)
        model = scenario.model
        inside = np.array([name not in model.outside for name in model.compartments])
        self.observables = Observables(model.compartments, inside)
        self.slots: dict[Expression, Slot] = {}
        self.breaks: dict[Expression, None] = {}
        self.requirements: list[Requirement] = []
        self.series: list[TimeSeries] = []
        self.solved: tuple[str, Formula] | None = None
        self.personal: dict[str, Trait] = {}
        self._written: dict[str, Expression | None] = {}
        self.constants: dict[str, Expression] = {}
        self.values: dict[str, np.ndarray] = {}
        self.unsettled = set(varied)  # constants whose value is not known until `bind`
        self.changes: dict[str, list[tuple[str, int, Formula, Expression | None]]] = {}
        self._resolved: dict[str, Expression] = {}
        self._changing: set[str] = set()
        self.definitions: dict[str, Expression] = {}
        self._define_parameters(varied)
        self.walks: dict[str, RandomWalk] = {}

    def _define_parameters(self, varied: Collection[str]) -> None:
        scenario = self.scenario
        trees = {name: self._define(name) for name in scenario.definitions}
        needs = {name: names_in(tree) - {"t"} for name, tree in trees.items()}
        for name, needed in needs.items():
            self.check_names(needed, scenario.parameter_nodes[name].place, "a parameter")
        try:
            order = list(
                graphlib.TopologicalSorter({n: sorted(needs[n]) for n in needs}).static_order()
            )
        except graphlib.CycleError as error:
            circle = error.args[1]
            raise scenario.parameter_nodes[circle[0]].error(
                f"parameters are defined in a circle: {' -> '.join(circle)}", "give one a number"
            ) from None
        for name in order:
            tree = self.definitions[name] = trees[name]
            if is_constant(tree) and names_in(tree) <= self.constants.keys():
                self.constants[name] = tree = self._in_parts(name, tree, varied)
                self.values[name] = self.value(tree)
                if needs[name] & self.unsettled:
                    self.unsettled.add(name)
        for name in varied:
            if name not in self.constants or self.differs_by_group(Name(name)):
                raise scenario.parameter_nodes[whole_name(name)].error(
                    f"{whole_name(name)!r} is not one fixed number, so it cannot be varied",
                    "multiply it by a new parameter, and vary that",
                )
        if self.solved:
            self.at_least_zero(self.solved[1], "the R0 asked for", scalar=True)
            if self.solved[0] in self.r0_parameters():
                raise ScenarioError(
                    f"the R0 asked for depends on {self.solved[0]!r} itself",
                    "give R0 as a number, or in other parameters",
                    self.solved[1].place,
                )

    def _in_parts(self, name: str, tree: Expression, varied: Collection[str]) -> Expression:
        """Where its value in each place or group is varied, each is a constant of its own."""
        if not (names := [x for x in varied if x != name == whole_name(x)]):
            return tree
        node, population = self.scenario.parameter_nodes[name], self.population
        written = np.broadcast_to(self.value(tree)[0], len(population.groups))
        parts = [(population.select(node.holding(label_of(x))), Name(x)) for x in names]
        parts.sort(key=lambda part: part[0][0])
        owners = np.zeros(len(written))
        for position, (members, part) in enumerate(parts):
            owners[members] = position
            self.constants[part.name] = Number(float(written[members[0]]))
            self.values[part.name] = self.value(self.constants[part.name])
        self.unsettled.add(name)
        return call("pick", GroupValues(owners), *(part for _, part in parts))

    def _define(self, name: str) -> Expression:
        definition = self.scenario.definitions[name]
        node = level_of(self.scenario.parameter_nodes[name])
        match definition:
            case Formula(tree):
                return tree
            case ByGroup():
                return by_group(self.population, node, lambda item: read_formula(item).tree)
            case OverTime():
                self.series.append(read_series(node, self.scenario.settings))
                return Series(len(self.series) - 1)
            case ForR0(target):
                if self.solved:
                    raise node.error(
                        f"both {self.solved[0]!r} and {name!r} are to be solved for R0",
                        "solve for one, and write the other in terms of it",
                    )
                self.solved = name, target
                self.unsettled.add(name)
                return Number(1.0)
            case ByAge() if (by_band := on_age_bands(self.population, definition)) is not None:
                return by_band
        return Personal(name)

    def r0_parameters(self) -> frozenset[str]:
        """The parameters that the R0 asked for with `for_r0` depends on."""
        found = names_in(self.solved[1].tree) if self.solved else set()
        for name in reversed(self.definitions):
            if name in found:
                found |= names_in(self.definitions[name])
        return frozenset(found)

    def value(self, tree: Expression) -> np.ndarray:
        """A constant expression's value in the scenario as it is written."""
        return compute_constant(tree, self.values, len(self.population.groups))

    def is_settled(self, tree: Expression) -> bool:
        """Whether `value` gives what every run will see."""
        return is_constant(tree) and names_in(tree) <= self.constants.keys() - self.unsettled

    def differs_by_group(self, tree: Expression) -> bool:
        if isinstance(tree, Call):
            return tree.operator != "total" and any(map(self.differs_by_group, tree.arguments))
        if isinstance(tree, Name):
            return self.values[tree.name].shape[1] > 1
        if isinstance(tree, Walk):
            return bool(self.walks[tree.name].walkers.any())
        return (
            isinstance(tree, Count | Size | GroupValues | Personal)
            and len(self.population.groups) > 1
        )

    def check_names(
        self, names: Collection[str], place: Place, user: str, state: bool = False
    ) -> None:
        model, parameters = self.scenario.model, self.scenario.definitions
        counts = (*model.compartments, "N")
        for name in sorted(names):
            if name in parameters or name == "t" or (state and name in counts):
                continue
            if name in counts or name.partition(".")[0] in (t.name for t in model.transitions):
                what = "a count of people" if name in counts else "a transition"
                allowed = "parameters, t, N and compartments" if state else "parameters"
                raise ScenarioError(
                    f"{user} cannot depend on {name!r}, {what}", f"use {allowed}", place
                )
            remedy = suggest(name, (*parameters, *(counts if state else ())))
            remedy = remedy if remedy.endswith("?") else "declare it under 'parameters'"
            raise ScenarioError(f"unknown name {name!r} in {user}", remedy, place)

    def constant(self, formula: Formula, user: str, scalar: bool = False) -> Expression:
        """A formula that must be known before the run, with parameters as before interventions."""
        self.check_names(names_in(formula.tree), formula.place, user)
        for name in sorted(names_in(formula.tree) - self.constants.keys()):
            raise ScenarioError(
                f"{user} must be known before the run, but {name!r} is not one fixed value",
                "use numbers and constant parameters",
                formula.place,
            )
        if scalar:
            self.check_scalar(formula.tree, formula.place, user)
        return formula.tree

    def check_scalar(self, tree: Expression, place: Place, user: str) -> None:
        if self.differs_by_group(tree):
            raise ScenarioError(
                f"{user} differs by group", "give it one value for all groups", place
            )

    def require(
        self, holds: Expression, value: Expression, cause: str, remedy: str, place: Place
    ) -> None:
        self.requirements.append(Requirement(holds, value, cause, remedy, place))

    def at_least_zero(self, formula: Formula, user: str, scalar: bool = False) -> Expression:
        tree = self.constant(formula, user, scalar)
        self.require_at_least_zero(tree, user, formula.place)
        return tree

    def require_at_least_zero(self, tree: Expression, user: str, place: Place) -> None:
        """Check a resolved expression before the run, if it is constant."""
        if is_constant(tree) and not (isinstance(tree, Number) and 0 <= tree.value < np.inf):
            remedy = "it must be finite and not negative"
            if isinstance(tree, Name):  # point at where the value is set
                place, user = (
                    self.scenario.parameter_nodes[tree.name].place,
                    f"{user}, {tree.name!r},",
                )
            self.require(call(">=", tree, 0), tree, f"{user} is {{}}", remedy, place)

    def share(self, formula: Formula, user: str) -> Expression:
        tree = self.constant(formula, user)
        within = call("and", call(">=", tree, 0), call("<=", tree, 1))
        self.require(within, tree, f"{user} is {{}}", "it must lie between 0 and 1", formula.place)
        return tree

    def quantity(self, resolved: Quantity) -> Quantity:
        """Lower a quantity, and check its range before the run if it is constant."""
        tree = resolved.tree
        if is_constant(tree):
            within = call("and", call(">=", tree, resolved.low), call("<=", tree, resolved.high))
            assert resolved.place
            self.require(within, tree, f"{resolved.what} is {{}}", resolved.advice, resolved.place)
        return replace(resolved, tree=self.lower(tree))

    def resolve(
        self,
        formula: Formula,
        user: str,
        state: bool = True,
        totals: bool = False,
        known: Mapping[str, Expression] | None = None,
    ) -> Expression:
        """Write a formula in terms; with `totals`, counts are summed over groups."""
        own = known or {}
        self.check_names(names_in(formula.tree) - own.keys(), formula.place, user, state)
        tree = self.observables.resolve(
            formula.tree, lambda name: own.get(name) or self.parameter(name), totals
        )
        return self._limited(tree, formula.place)

    def parameter(self, name: str) -> Expression:
        """A parameter during a run: the value in force, or else its own, times the factors."""
        if name in self._resolved:
            return self._resolved[name]
        place = self.scenario.parameter_nodes[name].place
        tree = self._limited(
            self.observables.resolve(self.definitions[name], self.parameter), place
        )
        if name in self.constants and is_constant(tree):
            tree = Name(name)
        tree = self._walking(name, tree)
        if name in self._changing:  # `value: beta / 2` for beta itself
            return tree
        self._changing.add(name)
        values, factors = list[tuple[Expression, Expression]](), []
        for key, switch, amount, mask in self.changes.get(name, ()):
            new = self.resolve(amount, f"the intervention's {key}", state=False)
            on = Active(switch) if mask is None else call("*", Active(switch), mask)
            if key == "value":
                values.append((on, new))
            else:
                factors.append(call("where", on, new, 1))
        self._changing.remove(name)
        if values:
            tree = call("where", *pairwise(values, _later_value), tree)
        self._resolved[name] = self._limited(multiplied([tree, *factors]), place)
        return self._resolved[name]

    def _walking(self, name: str, level: Expression) -> Expression:
        if not is_walk(node := self.scenario.parameter_nodes[name]):
            return level
        written = read_walk(node)
        sd, revert = (
            self.at_least_zero(formula, f"the {key} of the walk of {name!r}", written.by is None)
            for key, formula in (("sd", written.sd), ("revert", written.revert))
        )
        if written.scale == "logit" and is_constant(level):
            self.share(Formula(level, node.place), f"on the logit scale, {name!r}")
        if name not in self.walks:
            sd_slot, revert_slot = self._slot(sd), self._slot(revert)
            x = self.slots[Unwalked(0.0, name)] = Walk(len(self.slots), name)
            own = walkers(self.population, written.by)
            self.walks[name] = RandomWalk(name, x, sd_slot, revert_slot, written.every, own)
        return displaced(level, self.walks[name].x, written.scale)

    def _slot(self, tree: Expression) -> Slot:
        return self.slots.setdefault(tree, Slot(len(self.slots)))

    def _limited(self, tree: Expression, place: Place) -> Expression:
        most = MAX_TERMS + _TERMS_AN_INTERVENTION * len(self.scenario.interventions)
        if tree.size > most or tree.depth > 2 * MAX_DEPTH:
            raise ScenarioError(
                "with its parameters and interventions written out, this has over "
                f"{most:,} terms or {2 * MAX_DEPTH} levels",
                "simplify it, or give the values as a series in a file",
                place,
            )
        return tree

    def lower(self, tree: Expression) -> Expression:
        """Replace the constant parts of a resolved expression by slots."""
        if is_constant(tree):
            return self._slot(tree)
        if isinstance(tree, Personal):
            return self._written_out(tree.name)
        if not isinstance(tree, Call):
            return tree
        if tree.operator == "total" and Varies.PERSON in varies(tree):
            name = next((x.name for x in walk(tree) if isinstance(x, Personal)), None)
            place = self.scenario.parameter_nodes[name].place if name else self.scenario.model.place
            raise ScenarioError(
                "this takes the total of a personal value", "take it out of total()", place
            )
        if tree.operator in COMPARISONS and Time() in tree.arguments:
            for moment in tree.arguments:
                if is_constant(moment) and not self.differs_by_group(moment):
                    self.breaks[moment] = None
        return Call(tree.operator, tuple(map(self.lower, tree.arguments)))

    def _written_out(self, name: str) -> Expression:
        if name not in self._written:
            self._written[name] = None

            def resolve(formula: Formula, known: Mapping[str, Expression]) -> Expression:
                return self.resolve(formula, f"the parameter {name!r}", totals=True, known=known)

            tree, trait = write_out(name, self.scenario, self.population, resolve)
            self.personal[name] = self._checked(name, trait)
            self._written[name] = self.lower(tree)
        if (written := self._written[name]) is None:
            node = self.scenario.parameter_nodes[name]
            raise node.error(f"{name!r} is defined in terms of itself", "break the circle")
        return written

    def _checked(self, name: str, trait: Trait) -> Trait:
        if (given := trait.distribution) is None:
            return trait
        if not all(map(is_constant, given.arguments)):
            raise ScenarioError(
                f"{name!r} is drawn once for each person, so its distribution cannot vary",
                "use constant parameters, and multiply the draw by what varies",
                given.place,
            )
        self.requirements += given.requirements()
        return Trait(distribution=replace(given, arguments=tuple(map(self.lower, given.arguments))))


def _later_value(
    first: tuple[Expression, Expression], second: tuple[Expression, Expression]
) -> tuple[Expression, Expression]:
    """Of two values, each with when it is in force, the second wins."""
    return call("or", first[0], second[0]), call("where", *second, first[1])
