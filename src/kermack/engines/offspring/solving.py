"""`for_r0` where R0 has to be simulated."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kermack.engines.offspring.estimate import Outbreaks, settings_for
from kermack.errors import ScenarioError
from kermack.plan.build import build_plan
from kermack.plan.inputs import as_rows, bind
from kermack.plan.plan import Plan
from kermack.plan.terms import Slot
from kermack.reproduction.conditions import NotDefined
from kermack.reproduction.for_r0 import lacks_formula, r0_asked_for, unsolvable
from kermack.reproduction.steps import Steps
from kermack.scenario.expressions import walk
from kermack.scenario.settings import Settings

_SCAN, _START, _FURTHEST = math.log(4), -2, 10  # values tried first are powers of 4
_NEAR, _MOST_STEPS = 0.05, 8
_BETWEEN_TARGETS = math.log(1.25)


def is_simulated(plan: Plan) -> bool:
    """Whether a plan's `for_r0` has no formula to go by."""
    assert plan.solved
    if not (plan.personal or plan.population.people):
        return False
    if (key := ("is_simulated", plan.varied)) not in plan.scenario.memo:
        trial = bind(replace(plan, requirements=()), {plan.solved[0]: 0.5})
        plan.scenario.memo[key] = lacks_formula(trial) is not None
    return bool(plan.scenario.memo[key])


def solve_by_simulation(plan: Plan, values: Mapping[str, Any], steps: Steps | None) -> np.ndarray:
    """For each row, the value of `plan.solved`. An R0 that varies is interpolated on a grid."""
    refuse_varied(plan)
    given = {name: as_rows(value) for name, value in values.items()}
    targets, settings = r0_asked_for(plan, given), settings_for(plan, steps)
    try:
        if not (targets > 0).all():
            raise NotDefined("R0 has to be simulated here, and the one asked for is not above 0")
        if not plan.varied & plan.r0_parameters:
            return np.array([_solution(plan, settings, float(targets[0]))])
        positions = np.log(targets) / _BETWEEN_TARGETS
        grid = np.unique([np.floor(positions), np.ceil(positions)])
        found = [_solution(plan, settings, math.exp(x * _BETWEEN_TARGETS)) for x in grid]
        return np.asarray(np.exp(np.interp(positions, grid, np.log(found))))
    except NotDefined as reason:
        raise unsolvable(plan, reason) from None


def refuse_varied(plan: Plan) -> None:
    """Each value of such a parameter would need a search of its own, of several seconds."""
    if not (plan.solved and plan.varied and is_simulated(plan)):
        return
    if (key := ("read by R0", plan.varied)) not in plan.scenario.memo:
        plan.scenario.memo[key] = plan.varied & _read_by_r0(plan) - {plan.solved[0]}
    for name in sorted(plan.scenario.memo[key]):
        reason = f"R0 has to be simulated here, and depends on {name!r}, which varies"
        raise unsolvable(plan, NotDefined(reason))


def _read_by_r0(plan: Plan) -> set[str]:
    """The constants that R0 without interventions may depend on."""
    bare = build_plan(plan.scenario.replace(interventions=[]), plan.varied)
    healthy = [x.amount for x in bare.placements if not bare.require_infected()[x.compartment]]
    laws = [
        *(t.duration for t in bare.transitions),
        *(x.distribution for x in bare.personal.values()),
    ]
    trees = [*bare.rates, *(tree for law in laws if law for tree in law.arguments)]
    slots = {node.index for tree in trees for node in walk(tree) if isinstance(node, Slot)}
    return bare.sources([*(bare.slots[index] for index in slots), *healthy])


def _solution(plan: Plan, settings: Settings, target: float) -> float:
    """Remembered for every scenario that is derived from this one and has the same R0."""
    assert plan.solved
    scenario, name = plan.scenario, plan.solved[0]
    how = settings.engine, settings.dt, settings.probability, settings.calendar
    sections = map(scenario.root.value.get, ("model", "initial"))
    key = ("for_r0", target, *how, *sections, *scenario.parameter_nodes.values())
    memo = scenario.section("population").memo
    if key not in memo:

        def outbreaks(x: float) -> Outbreaks:
            return Outbreaks(bind(plan, {name: math.exp(x)}), settings, interventions=False)

        memo[key] = math.exp(_root(outbreaks, target))
    return float(memo[key])


def _root(outbreaks: Callable[[float], Outbreaks], target: float) -> float:
    """Newton's method on logarithmic scales, with a slope from points too far apart for noise."""
    x, slope = _bracketed(outbreaks, target)
    before = None
    for _ in range(_MOST_STEPS):
        found = outbreaks(x).number()
        miss = math.log(max(found.value / target, 1e-3))
        if before and (miss - before[1]) / (x - before[0]) * slope > 0:
            slope = (miss - before[1]) / (x - before[0]) if abs(miss - before[1]) > _NEAR else slope
        before, x = (x, miss), x - float(np.clip(miss / slope, -_SCAN, _SCAN))
        if abs(miss) < _NEAR:
            return x
    raise NotDefined(
        f"simulated outbreaks come no nearer to R0 = {target:g} than {found.value:.3g}"
    )


def _bracketed(outbreaks: Callable[[float], Outbreaks], target: float) -> tuple[float, float]:
    """A first guess and the slope there, from a scan that spreads towards the nearer end."""
    misses: dict[int, float] = {}
    reason, power = None, _START
    while abs(power - _START) <= _FURTHEST:
        try:
            misses[power] = math.log(max(outbreaks(power * _SCAN).rough() / target, 1e-3))
        except (NotDefined, ScenarioError) as error:
            misses[power], reason = math.nan, reason or error
        for low in (power - 1, power):
            a, b = (misses.get(k, math.nan) for k in (low, low + 1))
            if a * b <= 0 and a != b:
                return (low + a / (a - b)) * _SCAN, (b - a) / _SCAN
        ends = [
            (abs(end - _START) == _FURTHEST, _distance(misses[end]), abs(end - _START), end + step)
            for end, step in ((min(misses), -1), (max(misses), 1))
        ]
        power = min(ends)[-1]
    reached = target * np.exp([miss for miss in misses.values() if not math.isnan(miss)])
    if not len(reached):
        raise NotDefined(getattr(reason, "cause", str(reason)))
    raise NotDefined(
        f"simulated outbreaks give R0 only from about {reached.min():.2f} to {reached.max():.2f}"
    )


def _distance(miss: float) -> float:
    """Coarse, so that ends which miss alike take turns. Values that cannot be run come last."""
    return math.inf if math.isnan(miss) else round(abs(miss), 1)
