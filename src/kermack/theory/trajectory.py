"""The peak, final size and settling times, from solutions of the `ode` engine."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kermack.engines.registry import solve_mean_field
from kermack.errors import ScenarioError
from kermack.plan.inputs import Inputs
from kermack.reproduction.conditions import NotDefined, frozen
from kermack.theory.autonomous import AutonomousSystem

NEAR = np.exp(-5)  # five time constants from an equilibrium
_MOST_VALUES = 8_000_000
_MOST_EQUATIONS_TIMED = 20_000  # finding a time takes several solutions
_LONGER = 4


@dataclass(frozen=True)
class Solution:
    times: np.ndarray
    prevalence: np.ndarray  # people in infected compartments
    cumulative: np.ndarray  # infections so far, with those infected at time 0
    infections: np.ndarray  # by group, at the end
    last: np.ndarray  # [compartment, group]

    @property
    def is_over(self) -> bool:
        """Whether what is still to come is negligible, if each curve settles geometrically."""
        for curve, tolerance in ((self.cumulative, 1e-7), (self.prevalence, 1e-5)):
            last, earlier = abs(np.diff(curve[:: -(len(curve) // 8)][:3]))
            allowed = tolerance * curve.max()
            if last > allowed / 10 and not (last < earlier / 2 and last**2 < allowed * earlier / 2):
                return False
        return bool(
            self.prevalence[-1] <= 1e-3 * self.prevalence.max()
            or np.ptp(self.prevalence[-3:]) <= allowed
        )


def solve(inputs: Inputs, times: np.ndarray, rtol: float) -> tuple[np.ndarray, np.ndarray]:
    """Counts and flows [time, ..., group] of the first row, with none of a run's warnings."""
    batch, report = solve_mean_field(inputs, times, rtol)
    report.checked()
    return batch.counts[0], batch.flows[0]


class Trajectory:
    """The deterministic epidemic, integrated for as long as each quantity needs."""

    def __init__(self, system: AutonomousSystem, growth_rate: float | None) -> None:
        system.require_mixing("the course in time")
        system.require_no_measures()
        self._system = system
        plan = system.plan
        values = plan.group_count * (len(plan.compartments) + len(plan.records))
        self._points = int(np.clip(_MOST_VALUES // values, 24, 500))
        self._rtol = 1e-10 if plan.group_count <= 100 else 1e-6
        self._inputs = frozen(system.start)
        self._solutions: list[Solution] = []
        seeds = max(float(system.start.counts[0, system.infected].sum()), 1e-12)
        folds = 2 * np.log(max(system.size / seeds, 1)) + 30
        until = max(plan.scenario.settings.until, 1.0)
        self._horizon = min(folds / abs(growth_rate), 1e4 * until) if growth_rate else until

    def integrate(self, times: np.ndarray, rtol: float = 0.0) -> Solution:
        system, plan = self._system, self._system.plan
        padded = np.unique(np.append(0.0, times))
        try:
            counts, flows = solve(self._inputs, padded, max(rtol, self._rtol))
        except ScenarioError as error:
            raise NotDefined(f"the equations cannot be followed: {error.cause}") from None
        infections = flows[:, [record.infects for record in plan.records]].sum(axis=1)
        prevalence = counts.sum(axis=2)[:, system.infected & plan.inside].sum(axis=1)
        cumulative = system.cases.sum() + infections.sum(axis=1).cumsum()
        kept = slice(int(times[0] > 0), None)
        return Solution(
            padded[kept], prevalence[kept], cumulative[kept], infections.sum(axis=0), counts[-1]
        )

    def _between(self, solution: Solution, first: int, last: int, rtol: float = 0.0) -> Solution:
        return self.integrate(
            np.linspace(solution.times[first], solution.times[last], self._points), rtol
        )

    def _require_small(self) -> None:
        plan = self._system.plan
        if (count := len(plan.states) * plan.group_count) > _MOST_EQUATIONS_TIMED:
            raise NotDefined(f"the model has {count:,} equations; simulate it with 'ode'")

    def _with_longer_horizons(self) -> Iterator[Solution]:
        for attempt in range(2 if self._system.renewal() else 12):
            if attempt == len(self._solutions):
                horizon = self._horizon * _LONGER**attempt
                rtol = 1e-8 if attempt > 2 else 0.0  # long tails are stiff, and dear
                self._solutions.append(self.integrate(np.linspace(0, horizon, self._points), rtol))
            yield self._solutions[attempt]
            if self._solutions[attempt].is_over:
                return

    @cached_property
    def whole(self) -> Solution:
        *_, solution = self._with_longer_horizons()
        if not solution.is_over:
            raise NotDefined(f"infections still go on at time {solution.times[-1]:.3g}")
        return solution

    @cached_property
    def peak(self) -> tuple[float, float]:
        """The time of the largest number infected, and that number."""
        self._require_small()
        solutions = []
        for solution in self._with_longer_horizons():
            solutions.append(solution)
            goes_on = self._system.renewal() or self._system.imports
            if goes_on and solution.prevalence.max() > solution.prevalence[-1] * 1.001:
                break
        solution = max(solutions, key=lambda solution: solution.prevalence.max())
        if solution.prevalence.max() == 0:
            raise NotDefined("nobody is ever infected")
        if (
            solution.prevalence.max() <= solutions[-1].prevalence[-1] * (1 + 1e-6)
            and np.ptp(solution.prevalence) > 0
        ):
            for_good = self._system.renewal() or self._system.is_permanent
            until = (
                "without ever turning" if for_good else f"past time {solutions[-1].times[-1]:.3g}"
            )
            raise NotDefined(f"the number infected rises {until}")
        for _ in range(3):
            top = int(np.argmax(solution.prevalence))
            before, after = max(top - 1, 0), min(top + 1, len(solution.times) - 1)
            near_top = solution.prevalence[top] * (1 - 1e-3 / self._points**0.5)
            if solution.prevalence[[before, after]].min() > near_top:
                break
            solution = self._between(solution, before, after)
        return _vertex(solution.times, solution.prevalence)

    def time_of_half(self) -> float:
        """When half have been infected or, where infection recurs, are infected at once."""
        self._require_small()
        half, recurs = self._system.size / 2, self._system.renewal()
        for solution in self._with_longer_horizons():
            for closer in range(3):
                curve = solution.prevalence if recurs else solution.cumulative
                if curve.max() < half * (1 + 1e-7 * (closer == 0)):
                    break
                if (after := int(np.argmax(curve >= half))) == 0:
                    return float(solution.times[0])
                span = slice(after - 1, after + 1)
                if closer == 2 or curve[after] < 1.002 * curve[after - 1]:
                    return float(np.interp(half, curve[span], solution.times[span]))
                solution = self._between(solution, after - 1, after)
        raise NotDefined(f"half of the people are never infected{' at once' if recurs else ''}")

    def time_to_settle(self, level: float, rate: float | None) -> float:
        """When the number infected last lies further from `level` than NEAR of it.

        A level of 0 is measured against the peak. `rate` is that of the slowest decay towards it.
        """
        self._require_small()
        horizon = self._horizon + (12 / rate if rate else 0)
        for _ in range(3):
            solution = self.integrate(
                np.linspace(0, horizon, self._points * (8 if rate else 1)), 1e-7
            )
            allowed = NEAR * (level or solution.prevalence.max())
            far = np.flatnonzero(abs(solution.prevalence - level) > allowed)
            if len(far) == 0:
                return 0.0
            if far[-1] < 0.8 * len(solution.times):
                solution = self._between(solution, far[-1], far[-1] + 1, 1e-7)
                return float(solution.times[np.argmax(abs(solution.prevalence - level) <= allowed)])
            horizon *= _LONGER
        raise NotDefined(f"the equations have not settled by time {solution.times[-1]:.3g}")


def _vertex(times: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    top = int(np.argmax(values))
    if top in (0, len(times) - 1):
        return float(times[top]), float(values[top])
    left, middle, right = values[top - 1 : top + 2]
    shift = (right - left) / (2 * (2 * middle - left - right))
    time = times[top] + shift * (times[top + 1] - times[top])
    return float(time), float(middle + shift * (right - left) / 4)
