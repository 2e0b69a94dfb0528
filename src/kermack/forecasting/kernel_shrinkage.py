"""Fixed parameters learned within a particle filter (Liu and West 2001)."""

import numpy as np

from kermack.inference.filtering.filter import ParticleFilter
from kermack.inference.problem import Problem
from kermack.inference.validity import bind_valid
from kermack.scenario.parameters import whole_name

_BANDWIDTH = 0.2  # of the kernel, as a share of the particles' spread
_LEAST_KEPT = 0.7  # of that spread over one step, so that one odd count cannot end the learning


class KernelShrinkage:
    """Resampling leaves ever fewer distinct values. So after it each value is pulled towards the
    particles' mean and jittered, which keeps their mean and variance.

    What sets the initial state is left alone: the state would not follow it.
    """

    def __init__(self, problem: Problem, filtering: ParticleFilter, random: np.random.Generator):
        self.problem, self.filter, self.random = problem, filtering, random
        varied, constants = problem.plan.varied, filtering.state.inputs.constants
        priors = {k if k in varied else whole_name(k): x for k, x in problem.priors.by_name.items()}
        fixed = problem.plan.sources(each.amount for each in problem.plan.placements)
        self.priors = {name: prior for name, prior in priors.items() if name not in fixed}
        self.spreads = {k: x.coordinate(constants[k]).std(axis=0) for k, x in self.priors.items()}
        # The groups of one place hold the same value, and must go on doing so.
        self.owners = {k: _first_alike(constants[k]) for k in self.priors}

    def jitter(self) -> None:
        if not self.priors:
            return
        plan, constants = self.problem.plan, self.filter.state.inputs.constants
        old = {name: constants[name] for name in plan.varied}
        new = old | {name: self._moved(name, old[name]) for name in self.priors}
        valid, inputs = bind_valid(plan, new, self.problem.steps)
        if len(valid) < self.filter.particles:  # a move to what the model cannot take is not made
            is_valid = np.isin(np.arange(self.filter.particles), valid)[:, None]
            new = {name: np.where(is_valid, new[name], old[name]) for name in new}
            valid, inputs = bind_valid(plan, new, self.problem.steps)
        if inputs and len(valid) == self.filter.particles:
            self.filter.under(inputs)

    def _moved(self, name: str, values: np.ndarray) -> np.ndarray:
        prior, kept = self.priors[name], np.sqrt(1 - _BANDWIDTH**2)
        points = prior.coordinate(values)
        mean, spread = points.mean(axis=0), points.std(axis=0)
        wanted = self.spreads[name] = np.maximum(spread, _LEAST_KEPT * self.spreads[name])
        shocks = self.random.standard_normal(points.shape)[:, self.owners[name]]
        moved = mean + kept * (points - mean) + np.sqrt(wanted**2 - (kept * spread) ** 2) * shocks
        moved = np.where((moved > prior.edges[0]) & (moved < prior.edges[1]), moved, points)
        return np.rint(moved) if prior.is_whole else prior.value(moved)


def _first_alike(values: np.ndarray) -> np.ndarray:
    """For each column, the first that equals it."""
    firsts: dict[bytes, int] = {}
    return np.array([firsts.setdefault(x.tobytes(), k) for k, x in enumerate(values.T)])
