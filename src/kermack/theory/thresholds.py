"""What follows from the next-generation matrix: growth, herd immunity and elasticities."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from kermack.errors import ScenarioError
from kermack.plan.inputs import Inputs, bind
from kermack.reproduction.conditions import NotDefined
from kermack.reproduction.generations import Generations, reproduction_numbers
from kermack.reproduction.spectrum import MOST_DENSE, excess, root_between
from kermack.scenario.expressions import Expression, Name, Number, call, names_in
from kermack.theory.autonomous import AnyGenerations, AutonomousSystem

CRITICAL = 1e-12  # this close to 1, a reproduction number is 1


def growth_rate(generations: AnyGenerations, number: float) -> float:
    """The root of the Euler–Lotka equation: the discount at which a case just replaces itself."""
    if abs(number - 1) < CRITICAL:
        return 0.0

    def miss(rate: float) -> float:
        return float(excess(np.nan_to_num(generations.number(discount=rate)[0], nan=np.inf)))

    progression = (
        generations.linear.progression
        if isinstance(generations, Generations)
        else generations.progression
    )
    for sojourn in (x.sojourn for x in progression.stays.values() if x.sojourn and number < 1):
        if sojourn.kind == "lognormal" or (
            sojourn.kind == "weibull" and sojourn.arguments[1].min() < 1
        ):
            raise NotDefined(f"cases decline as slowly as the tail of a {sojourn.kind} duration")
        if number == 0 and sojourn.kind != "gamma":
            raise NotDefined("cases decline, but at no exponential rate")
    near, far = 0.0, 0.125 if number > 1 else -0.125
    near_miss = float(excess(np.array(number)))
    while (far_miss := miss(far)) * near_miss > 0:
        if abs(far) > 1e15:
            raise NotDefined("cases neither grow nor decline at an exponential rate")
        near, near_miss, far = far, far_miss, far * 4
    rate = _root(generations, miss, (near, far), (near_miss, far_miss))
    return rate if abs(rate) > 1e-16 else 0.0


def immunity_threshold(generations: AnyGenerations, number: float) -> float:
    """The share of the susceptible people to make immune at random, to bring a number to 1."""
    if number <= 1:
        return 0.0
    if np.isinf(number):
        raise NotDefined("R0 is infinite, so only immunity for all stops the spread")
    if not isinstance(generations, Generations) or all(
        map(generations.takes_people, generations.infections)
    ):
        return 1 - 1 / number

    def miss(share: float) -> float:
        return float(excess(generations.number(spared=share)[0]))

    if miss(1.0) >= 0:
        raise NotDefined("the infection keeps going even if no person can catch it")
    return _root(generations, miss, (0.0, 1.0), (miss(0.0), miss(1.0)))


def susceptible_people(generations: AnyGenerations) -> float:
    """How many people in N can be infected."""
    counts = generations.conditions.counts[0]
    if not isinstance(generations, Generations):
        return float(counts[generations.source].sum())
    at_risk = np.zeros(counts.shape, dtype=bool)
    for spread in filter(generations.takes_people, generations.infections):
        at_risk[spread.source] |= (spread.scale > 0)[0]
    return float(counts[at_risk].sum())


def _is_large(generations: AnyGenerations) -> bool:
    return isinstance(generations, Generations) and generations.size > MOST_DENSE


def _root(
    generations: AnyGenerations,
    function: Callable[[float], float],
    ends: tuple[float, float],
    values: tuple[float, float],
) -> float:
    tolerance = 1e-7 if _is_large(generations) else 1e-15
    return float(
        root_between(
            lambda x: np.asarray(function(float(x))), np.array(ends), np.array(values), tolerance
        )
    )


def scaled(inputs: Inputs, factors: Mapping[str, np.ndarray]) -> Inputs:
    """The inputs with constants multiplied, a row for each factor; derived constants follow."""
    plan = inputs.plan
    constants: dict[str, Expression] = {f"×{name}": Number(1) for name in factors}
    for name, tree in plan.constants.items():
        if name in plan.varied or (plan.solved and name == plan.solved[0]):
            tree = Number(float(inputs.constants[name][0, 0]))
        constants[name] = call("*", tree, Name(f"×{name}")) if name in factors else tree
    given = {f"×{name}": values for name, values in factors.items()}
    changed = replace(
        plan, constants=constants, varied=frozenset(given), solved=None, requirements=()
    )
    return bind(changed, given)


def r0_when_scaled(system: AutonomousSystem, inputs: Inputs) -> np.ndarray:
    conditions = system.disease_free(inputs)
    if system.on_network:
        return system.generations(conditions).number()
    return reproduction_numbers(conditions)


def elasticities(system: AutonomousSystem) -> dict[str, float]:
    """The percentage change in R0 for a change of one per cent in each constant parameter."""
    plan, r0 = system.plan, system.r0
    if not 0 < r0 < np.inf:
        raise NotDefined(f"R0 is {'infinite' if r0 else 0}")
    used = {name for tree in (*plan.slots, *plan.constants.values()) for name in names_in(tree)}
    only_sets_r0 = names_in(plan.solved[1].tree) - used if plan.solved else set()
    names = [n for n in plan.scenario.definitions if n in plan.constants and n not in only_sets_r0]
    step, digits = (1e-3, 4) if _is_large(system.basic) else (1e-5, 8)
    sides = np.full((2, len(names)), np.nan)
    for side, change in enumerate((step, -step) if names else ()):
        factors = dict(zip(names, np.exp(change * np.eye(len(names))), strict=True))
        try:
            numbers = r0_when_scaled(system, scaled(system.inputs, factors))
        except ScenarioError:  # an initial count can go no further this way
            continue
        with np.errstate(all="ignore"):
            sides[side] = np.log(numbers / r0) / change
    found = np.where(np.isfinite(sides), sides, sides[::-1]).mean(axis=0)
    pairs = zip(names, found.tolist(), strict=True)
    return {name: round(value, digits) + 0.0 for name, value in pairs if np.isfinite(value)}
