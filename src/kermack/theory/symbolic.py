"""A plan's rates as SymPy expressions, at the disease-free state of one typical group."""

from typing import Any

import numpy as np
import sympy

from kermack.plan.evaluation import OPERATORS
from kermack.plan.plan import NONE, Transition
from kermack.plan.terms import Count, GroupValues, Series, Size, Slot
from kermack.reproduction.conditions import Conditions, NotDefined, origins
from kermack.scenario.distributions import Distribution
from kermack.scenario.expressions import Call, Expression, Name, Number
from kermack.theory.symbols import ARITHMETIC, exact

_FIRST_CASES = 1e-12


class Symbolic:
    """Converts expression trees to SymPy.

    Conditions, `min`, `max` and `abs` become the branch that holds at time 0.
    """

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        plan = self.plan = conditions.plan
        self.values: dict[Any, float] = {}
        self.cases = {c: sympy.Dummy() for c in np.flatnonzero(plan.require_infected()).tolist()}
        self.values |= dict.fromkeys(self.cases.values(), _FIRST_CASES)
        self._series = {t: name for name, t in plan.parameters.items() if isinstance(t, Series)}
        numbers = conditions.counts[0].mean(axis=1)
        self.counts: list[Any] = [exact(float(f"{count:.14g}")) for count in numbers]
        if plan.group_count == 1:
            named = self._counts_in_names()
            if np.allclose([self.number(count) for count in named], numbers, 1e-12, 0):
                self.counts = named
        self.size = sympy.expand(sum(self.counts[c] for c in np.flatnonzero(plan.inside)))

    def number(self, expression: Any, values: dict[Any, float] | None = None) -> float:
        """An expression's value at the scenario's parameters; NaN if it is not real."""
        given = {s: sympy.Float(v) for s, v in (values or self.values).items()}
        value = sympy.N(sympy.sympify(expression, strict=True).xreplace(given))
        return float(value) if value.is_Number and value.is_finite else np.nan

    def __call__(self, tree: Expression | None) -> Any:
        match tree:
            case None:
                return sympy.S.One
            case Number(value):
                return exact(value)
            case Slot(index):
                return self(self.plan.slots[index])
            case Name(name):
                return self._named(name, self.conditions.inputs.constants[name])
            case Series() if tree in self._series:
                return self._named(self._series[tree], self.conditions.value(tree))
            case GroupValues(values):
                return exact(values.mean())
            case Count(compartment):
                return self.cases.get(compartment, self.counts[compartment])
            case Size():
                return self.size
            case Call(operator, arguments):
                return self._call(operator, arguments)
        return exact(self.conditions.value(tree).mean())

    def _named(self, name: str, values: np.ndarray) -> Any:
        if values.shape[-1] > 1:
            return exact(float(f"{values.mean():.3g}"))  # only its being constant can matter
        symbol = sympy.Symbol(name)
        self.values[symbol] = float(values.item())
        return symbol

    def _call(self, operator: str, arguments: tuple[Expression, ...]) -> Any:
        if operator == "map":
            return self(arguments[0])
        if operator == "where":
            return self(arguments[1 if self.number(self(arguments[0])) else 2])
        parts = [self(argument) for argument in arguments]
        if operator in ARITHMETIC:
            return ARITHMETIC[operator](*parts)
        if operator == "total":
            return parts[0] * self.plan.group_count
        numbers = [np.float64(self.number(part)) for part in parts]
        value = float(OPERATORS[operator](*numbers))
        if operator in ("min", "max"):
            return parts[int(value != numbers[0])]
        return parts[0] * (1 if value == numbers[0] else -1) if operator == "abs" else exact(value)

    def _counts_in_names(self) -> list[Any]:
        """The state in terms of the parameters that set it, such as a vaccine's coverage."""
        plan, active = self.plan, self.conditions.active
        counts = [sympy.S.Zero] * len(plan.compartments)
        for placement in plan.placements:
            counts[placement.compartment] = self(placement.amount)
        placed = sum(counts[c] for c in np.flatnonzero(plan.inside))
        counts[int(np.argmax(plan.inside))] += exact(plan.population.sizes[0]) - placed

        def move(source: int, target: int, people: Any) -> None:
            counts[source] -= people
            if target != NONE:
                counts[target] += people

        for source, origin in origins(plan, recovered=True).items():
            move(source, origin, counts[source])
        for m in plan.moves:
            if m.kind != "flow" and active is not None and active[0, m.switch]:
                share = counts[m.source] if m.kind == "fraction" else 1
                move(m.source, m.target, self(m.amount) * share)
        for source, origin in origins(plan, recovered=False).items():
            move(source, origin, counts[source])
        return counts

    def contacts(self, transition: Transition) -> Any:
        """Each person's contacts with `by`; in groups, up to a constant factor."""
        if transition.contact == NONE:
            return 1
        population, sources = self.plan.population, self.plan.contacts[transition.contact].sources
        met = sum(self(weight) * self(Count(c)) for c, weight in sources)
        if self.plan.group_count == 1:
            met *= sum(
                exact(matrix.item()) * self(layer.factor) * self(layer.participation) ** 2
                for layer, matrix in zip(self.plan.layers, population.layers.values(), strict=True)
            )
        return met if population.density else met / self.size

    def at_no_cases(self, expression: Any, by: int | None = None) -> Any:
        """An expression, or its derivative in one infected compartment, with nobody infected."""
        expression = sympy.sympify(expression, strict=True)
        if by is not None:
            expression = expression.diff(self.cases[by])
        return expression.xreplace(dict.fromkeys(self.cases.values(), sympy.S.Zero))

    def pace(self, duration: Distribution, hazard: Any) -> Any:
        """As `Sojourn.pace`."""
        mean = self(duration.mean_and_variance()[0])
        if hazard == 0:
            return 1 / mean
        first, second = self(duration.arguments[0]), self(duration.arguments[-1])
        match duration.kind:
            case "fixed":
                outlasts = sympy.exp(-hazard * mean)
            case "gamma":
                outlasts = ARITHMETIC["**"](1 + hazard * mean / second, -second)
            case "poisson":
                outlasts = sympy.exp(mean * (sympy.exp(-hazard) - 1))
            case "uniform":
                ends = sympy.exp(-hazard * first) - sympy.exp(-hazard * second)
                outlasts = ends / (hazard * (second - first))
            case _:
                raise NotDefined(
                    f"a {duration.kind} duration that competes with a rate has no closed form"
                )
        return hazard * outlasts / (1 - outlasts)
