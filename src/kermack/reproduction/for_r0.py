"""The value of a parameter that is written `{for_r0: ...}`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kermack.errors import ScenarioError
from kermack.plan.evaluation import compute_constant
from kermack.plan.inputs import Inputs, as_rows, bind
from kermack.plan.plan import NONE, Plan
from kermack.plan.terms import Active, Slot, Varies, varies
from kermack.reproduction.conditions import Conditions, NotDefined, disease_free
from kermack.reproduction.generations import reproduction_numbers
from kermack.reproduction.linearise import require_shared_rates
from kermack.reproduction.network import NetworkGenerations
from kermack.reproduction.spectrum import excess, root_between
from kermack.reproduction.steps import Scheme, Steps
from kermack.scenario.expressions import Call, Expression, Name, names_in

_POSITIVE = np.unique([*10.0 ** np.arange(-15, 16), *2.0 ** np.arange(-4, 5), 0.7, 0.85, 0.95])
_GRID = np.concatenate([-_POSITIVE[::-1], [0], _POSITIVE])
_TOLERANCE = 1e-12
_LOOSEST = 1e-5  # large models' eigenvalues are no surer than this


def r0_under(conditions: Conditions, steps: Steps | None = None) -> np.ndarray:
    """R0 for each row: the network's where there are people, and otherwise the groups'."""
    if not conditions.plan.population.people:
        return reproduction_numbers(replace(conditions, steps=steps))
    if steps and steps.scheme is Scheme.STAGES:  # such engines ignore links, and say so
        steps = None
    return NetworkGenerations(replace(conditions, steps=steps)).number()


def bind_solved(
    plan: Plan, values: Mapping[str, Any] | None = None, steps: Steps | None = None
) -> Inputs:
    """`bind`, with the `for_r0` parameter solved for these steps unless `values` gives it."""
    given = {name: as_rows(v) for name, v in (values or {}).items()}
    if plan.solved is None or plan.solved[0] in given:
        return bind(plan, given)
    inputs = bind(plan, given | {plan.solved[0]: _solve(plan, given, steps)})
    return replace(inputs, unstepped=bind_solved(plan, given)) if steps else inputs


def _solve(plan: Plan, given: Mapping[str, np.ndarray], steps: Steps | None) -> np.ndarray:
    """For each row of `given`, the value of `plan.solved` that gives R0 without interventions."""
    assert plan.solved
    key = ("for_r0", plan.varied, steps)
    if key not in plan.scenario.memo:
        plan.scenario.memo[key] = _Equation.of(plan, steps)
    equation: _Equation = plan.scenario.memo[key]
    try:
        require_shared_rates(plan)
        return equation.solve(given)
    except NotDefined as reason:
        raise unsolvable(plan, reason) from None


def unsolvable(plan: Plan, reason: NotDefined) -> ScenarioError:
    assert plan.solved
    name, formula = plan.solved
    cause = f"{name!r} cannot be solved for R0, since {reason}"
    return ScenarioError(cause, "give it a value", formula.place)


def r0_asked_for(plan: Plan, given: Mapping[str, np.ndarray]) -> np.ndarray:
    """For each row of `given`, or for all."""
    assert plan.solved
    tree, groups = plan.solved[1].tree, plan.group_count
    constants: dict[str, np.ndarray] = {}
    for name, definition in plan.constants.items() if names_in(tree) else ():
        constants[name] = (
            given[name] if name in given else compute_constant(definition, constants, groups)
        )
    return compute_constant(tree, constants, groups)[:, 0]


def lacks_formula(inputs: Inputs, interventions: bool = False) -> str | None:
    """Why R0 has no formula among these individuals. None if it has, or if there are none."""
    plan = inputs.plan
    if plan.infected is None or not (plan.personal or plan.population.people):
        return None
    try:
        require_shared_rates(plan)
        with np.errstate(all="ignore"):
            NetworkGenerations(disease_free(inputs, interventions=interventions))
    except NotDefined as reason:
        return str(reason)
    return None


@dataclass(frozen=True, eq=False)
class _Equation:
    plan: Plan
    trial: Plan  # takes any value without complaint
    name: str
    relevant: frozenset[str]  # the constants that R0 may depend on
    is_proportional: bool
    steps: Steps | None

    @staticmethod
    def of(plan: Plan, steps: Steps | None) -> "_Equation":
        assert plan.solved
        name = plan.solved[0]
        trial = replace(plan, varied=plan.varied | {name}, requirements=())
        relevant = plan.sources([*plan.slots, *(p.amount for p in plan.placements)])
        is_proportional = plan.infected is not None and _is_proportional(plan, name)
        return _Equation(plan, trial, name, frozenset(relevant), is_proportional, steps)

    def solve(self, given: Mapping[str, np.ndarray]) -> np.ndarray:
        target = r0_asked_for(self.plan, given)
        rows = max(map(len, given.values()), default=1)
        found = np.full(rows, np.nan)
        with np.errstate(all="ignore"):
            if self.is_proportional:
                shared = {name: v for name, v in given.items() if name in self.relevant}
                unit = self._r0(bind(self.trial, {**shared, self.name: 1.0}))
                found[:] = np.where(np.isfinite(unit) & (unit > 0), target / unit, np.nan)
            target = np.broadcast_to(target, rows)
            for method in (self._by_secants, self._by_scanning):
                if (left := np.isnan(found)).any():
                    some = {name: v if len(v) == 1 else v[left] for name, v in given.items()}
                    found[left] = method(some, target[left])
        return found

    def _r0(self, inputs: Inputs) -> np.ndarray:
        return r0_under(disease_free(inputs, interventions=False), self.steps)

    def _at(self, given: Mapping[str, np.ndarray], values: np.ndarray) -> np.ndarray:
        """R0 at these values; NaN where the model cannot take them."""
        inputs = bind(self.trial, {**given, self.name: values})
        valid = np.isfinite(values)
        for rule in self.plan.requirements:
            valid = valid & (inputs.constant(rule.holds) != 0).all(axis=1)
        return np.where(valid, self._r0(inputs), np.nan) if valid.any() else values * np.nan

    def _by_secants(self, given: Mapping[str, np.ndarray], target: np.ndarray) -> np.ndarray:
        """The secant method on logarithmic scales, where a power law takes one step."""
        old, new = np.full(len(target), np.log(0.5)), np.full(len(target), np.log(0.25))
        old_miss, miss = (np.log(self._at(given, np.exp(x)) / target) for x in (old, new))
        for _ in range(12):
            going = abs(miss) > _TOLERANCE
            step = np.clip(np.nan_to_num(miss * (old - new) / (miss - old_miss)), -30, 30) * going
            if not (abs(step) > _TOLERANCE).any():
                break
            old, old_miss, new = new, miss, new + step
            miss = np.log(self._at(given, np.exp(new)) / target)
        return np.where(abs(miss) < 1e3 * _TOLERANCE, np.exp(new), np.nan)

    def _by_scanning(self, given: Mapping[str, np.ndarray], target: np.ndarray) -> np.ndarray:
        """Bracket a root on a grid that ends where the valid values do, and close in on it."""
        rows = np.arange(len(target))
        grid = np.tile(_GRID[:, None], len(target))
        r0 = np.array([self._at(given, values) for values in grid])
        for order in (slice(None), slice(None, None, -1)):
            self._find_edge(given, grid[order], r0[order])
        misses = excess(r0, target)
        brackets = misses[:-1] * misses[1:] <= 0
        distance = abs(np.arange(len(brackets)) - np.searchsorted(_GRID, 0.5))
        distance = distance + len(_GRID) * (_GRID[:-1] < 0)
        low = np.argmin(np.where(brackets, distance[:, None], np.inf), axis=0)
        ends = np.array([low + 1, low]), rows
        values = np.where(brackets.any(axis=0), misses[ends], np.nan)
        found = root_between(lambda x: excess(self._at(given, x), target), grid[ends], values)
        failed = ~(abs(excess(self._at(given, found), target)) < _LOOSEST)
        for row in np.flatnonzero(failed | ~(target >= 0)):
            one = {name: v[row % len(v)] for name, v in given.items()}
            raise self._out_of_reach(one, target[row], r0[:, row])
        return found

    def _find_edge(self, given: Mapping[str, np.ndarray], grid: np.ndarray, r0: np.ndarray) -> None:
        """Move the invalid point before the first valid one to where validity begins."""
        rows, first = np.arange(grid.shape[1]), np.argmax(~np.isnan(r0), axis=0)
        before = np.maximum(first - 1, 0)
        bad, good = grid[before, rows], grid[first, rows]
        for _ in range(40 if (first > 0).any() and good.any() else 0):
            middle = (bad + good) / 2
            valid = ~np.isnan(self._at(given, middle))
            bad, good = np.where(valid, bad, middle), np.where(valid, middle, good)
        grid[before, rows], r0[before, rows] = good, self._at(given, good)

    def _out_of_reach(
        self, given: Mapping[str, np.ndarray], target: float, r0: np.ndarray
    ) -> ScenarioError:
        assert self.plan.solved
        reached = r0[~np.isnan(r0)]
        if len(reached) == 0:  # some other value is bad, and this says which
            bind(self.plan, {**given, self.name: 0.5})
            span = "a rate is negative or NaN at time 0"
        elif (reached > 1e12).sum() == np.isinf(reached).sum() == (reached > 0).sum() > 0:
            span = "cases never stop being infectious, so R0 is infinite"
        elif np.isclose(reached[reached > 0], reached.max(), rtol=1e-9, atol=0).all():
            span = f"R0 is {reached.max():.6g} whatever its value"
        else:
            span = f"it can only give R0 from {reached.min():.6g} to {reached.max():.6g}"
        others = ", ".join(f"{name} = {value.item():.6g}" for name, value in given.items())
        return ScenarioError(
            f"no value of {self.name!r} gives R0 = {target:.6g}"
            f"{f' with {others}' if others else ''}: {span}",
            "ask for another R0, solve for another parameter, or give this one a value",
            self.plan.solved[1].place,
        )


def _is_proportional(plan: Plan, name: str) -> bool:
    """Whether the parameter is a factor of every infection, and stands nowhere else in R0."""
    degrees: dict[str, float] = {}

    def degree(tree: Expression | None) -> float:
        """The power of the parameter that the tree is in proportion to; NaN if there is none."""
        if isinstance(tree, Slot):
            return degree(plan.slots[tree.index])
        if not isinstance(tree, Call):
            return degrees[tree.name] if isinstance(tree, Name) else 0
        if tree.operator == "where" and isinstance(tree.arguments[0], Active):
            return degree(tree.arguments[2])
        first, *rest = map(degree, tree.arguments)
        if tree.operator in ("*", "/", "per", "map"):
            return first + rest[0] if tree.operator == "*" else first - rest[0]
        if tree.operator in ("+", "-", "neg", "total") and all(other == first for other in rest):
            return first
        return 0 if first == 0 and not any(rest) else np.nan

    for other, tree in plan.constants.items():
        degrees[other] = 1 if other == name else degree(tree)
    if plan.population.people or any(degree(p.amount) for p in plan.placements):
        return False
    infected = np.append(plan.require_infected(), False)  # NONE indexes the last
    for t in plan.transitions:
        by = [weight for _, weight in plan.contacts[t.contact].sources] if t.contact != NONE else []
        infects = not infected[t.source] and any(infected[b.target] for b in t.branches)
        if infects and t.source == NONE and Varies.STATE in varies(t.rate):
            return False  # shedding may be a factor of some routes and not of others
        if infected[t.source] or (infects and (by or Varies.STATE in varies(t.rate))):
            others = [
                *(b.probability for b in t.branches),
                *(t.duration.arguments if t.duration else ()),
            ]
            if any(map(degree, others)) or any(
                degree(t.rate) + degree(weight) != infects for weight in by or [None]
            ):
                return False
    return True
