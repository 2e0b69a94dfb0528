"""The effective reproduction number of a filter's particles, smoothed over a fixed lag."""

import numpy as np

from kermack.inference.filtering.filter import ParticleFilter
from kermack.inference.filtering.resampling import descended
from kermack.inference.problem import Problem
from kermack.plan.plan import Plan
from kermack.reproduction.conditions import Conditions, NotDefined
from kermack.reproduction.generations import Generations, reproduction_numbers

R_LEVELS = (np.arange(100) + 0.5) / 100
_LAG_IN_DAYS, _FEWEST_STEPS, _MOST_STEPS = 14, 3, 14
_MOST_GROUPS = 32  # that infect one another; each particle has an eigenvalue to find


def places_apart(plan: Plan, blocks: np.ndarray) -> bool:
    """Whether there are places, and no block of groups reaches across two of them."""
    by_place = blocks[plan.population.by_place]
    return bool(plan.population.places) and sum(len(set(x)) for x in by_place) == blocks.max() + 1


class SmoothedR:
    """Its value at a time is settled once the next two weeks' data are in.

    Later data say little more of it, and would thin the particles' pasts to a few.
    """

    def __init__(self, problem: Problem, filtering: ParticleFilter) -> None:
        self.problem, self.filter = problem, filtering
        plan, times = problem.plan, problem.observer.data.times
        self.by_place = places_apart(plan, filtering.blocks)
        groups = plan.population.by_place if self.by_place else np.arange(plan.group_count)[None]
        self.blocks = filtering.blocks[groups[:, 0]]
        days = np.median(np.diff(times)) * problem.settings.calendar.days_per_unit
        self.lag = int(np.clip(_LAG_IN_DAYS / days, _FEWEST_STEPS, _MOST_STEPS))
        self.is_defined = groups.shape[1] <= _MOST_GROUPS
        self.open: list[np.ndarray] = []  # each [particle, place]
        self.settled: list[np.ndarray] = []  # each [level, place]

    def update(self) -> None:
        """After a step of the filter."""
        if not self.is_defined:
            return
        ancestors, blocks = self.filter.ancestors, self.blocks
        try:
            self.open = [*(descended(x, ancestors, blocks) for x in self.open), self._now()]
        except NotDefined:
            self.is_defined = False
        if len(self.open) > self.lag:
            self.settled.append(_quantiles(self.open.pop(0)))

    def quantiles(self) -> np.ndarray | None:
        """[time, level, place], if the model has a reproduction number."""
        return np.array([*self.settled, *map(_quantiles, self.open)]) if self.is_defined else None

    def _now(self) -> np.ndarray:
        state, plan = self.filter.state, self.problem.plan
        inputs = state.inputs if state.walks is None else state.inputs.at_walks(state.walks)
        counts = np.add.reduceat(state.counts, plan.first_states[:-1], axis=1, dtype=float)
        is_timed = np.array([switch.when is None for switch in plan.switches], bool)
        is_due = (inputs.starts <= state.time) & (state.time < inputs.ends)
        active = np.where(is_timed, is_due, state.switches["is_on"])
        now = Conditions(inputs, counts, state.time, active, self.problem.steps)
        if self.by_place:
            return Generations(now).numbers_by_place()
        return reproduction_numbers(now)[:, None]


def _quantiles(numbers: np.ndarray) -> np.ndarray:
    return np.asarray(np.sort(numbers, axis=0)[(R_LEVELS * len(numbers)).astype(int)])
