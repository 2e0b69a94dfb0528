"""IF2 (Ionides, Nguyen, Atchadé, Stoev and King 2015, PNAS 112:719).

Each particle has parameters of its own, which are jostled as it goes and resampled with it. One
pass's swarm starts the next, and the jostling cools, so the swarm closes on the maximum.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kermack.ensemble.pool import Pool
from kermack.inference.filtering.blocks import groups_of_parts
from kermack.inference.filtering.filter import ParticleFilter
from kermack.inference.filtering.resampling import descended
from kermack.inference.optimise.optimum import as_written
from kermack.inference.problem import Problem
from kermack.inference.setup import KEYS_WITH_NAMES
from kermack.inference.spaces import Stretched
from kermack.inference.spec import names_observed
from kermack.plan.inputs import Inputs
from kermack.plan.terms import Slot
from kermack.scenario.expressions import Name, walk

# The sd of a whole pass's jostling, in the first and the last, as a share of the prior's spread.
_HOTTEST, _COLDEST = 0.4, 0.015
_COVER = 512


class Effort(NamedTuple):
    particles: int = 1000
    iterations: int = 30
    searches: int = 4


@dataclass
class Progress:
    """Positions are in the space without edges."""

    swarms: np.ndarray  # [search, particle, parameter]
    centres: np.ndarray  # [iteration, search, parameter]
    log_likelihoods: np.ndarray  # [iteration, search], of the jostled model
    simulations: int = 0  # passes of the filter


class Searches:
    def __init__(self, problem: Problem, effort: Effort) -> None:
        self.problem, self.effort, self.space = problem, effort, Stretched(problem.priors)
        self._cover = self.space.positions(problem.priors.low_discrepancy_points(_COVER))
        self.spreads = np.subtract(*np.quantile(self._cover, (0.84, 0.16), axis=0)) / 2
        self.is_initial = np.isin(problem.priors.names, list(_initial_names(problem)))

    def start(self) -> Progress:
        """Every other swarm is at the scenario's own values, and the rest cover the priors."""
        own = self.space.positions(as_written(self.problem)[None])
        starts = np.vstack(
            [own.clip(self._cover.min(axis=0), self._cover.max(axis=0)), self._cover]
        )
        valid = self._bind(starts)[0]
        swarms = np.array([starts[np.resize(valid, self.effort.particles)]] * self.effort.searches)
        if valid[0] == 0:
            swarms[::2] = starts[0]
        return Progress(swarms, np.empty((0, *swarms[:, 0].shape)), np.empty((0, len(swarms))))

    def iterate(self, progress: Progress, pool: Pool) -> None:
        """One more pass of every search."""
        done = len(progress.centres)
        heat = np.geomspace(_HOTTEST, _COLDEST, self.effort.iterations)[done]
        tasks = [(swarm, heat, progress.simulations + k) for k, swarm in enumerate(progress.swarms)]
        swarms, centres, estimates = zip(*pool.map(_pass, self, tasks), strict=True)
        progress.swarms = np.array(swarms)
        progress.centres = np.concatenate([progress.centres, [centres]])
        progress.log_likelihoods = np.concatenate([progress.log_likelihoods, [estimates]])
        progress.simulations += len(tasks)

    def jostled(self, swarm: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, Inputs]:
        """A particle stays where it is if the model cannot take its step."""
        moved = swarm + steps
        valid, inputs = self._bind(moved)
        if len(valid) < len(swarm):
            moved = np.where(np.isin(np.arange(len(swarm)), valid)[:, None], moved, swarm)
            valid, inputs = self._bind(moved)
        assert inputs is not None
        # Places are resampled apart, which can put together values that the model cannot take.
        rows = np.searchsorted(valid, np.arange(len(swarm))) % len(valid)
        return (
            (moved, inputs) if len(valid) == len(swarm) else (moved[valid[rows]], inputs.take(rows))
        )

    def _bind(self, positions: np.ndarray) -> tuple[np.ndarray, Inputs | None]:
        return self.problem.bind_valid(self.problem.values(self.space.points(positions)))


def _pass(
    searches: Searches, task: tuple[np.ndarray, float, int], cancel: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The next swarm, its centre, and the log-likelihood."""
    (swarm, heat, number), problem, is_initial = task, searches.problem, searches.is_initial
    random = np.random.default_rng([4, problem.seed, number])
    sizes = (
        heat * searches.spreads / np.where(is_initial, 1, len(problem.observer.data.times) ** 0.5)
    )
    swarm, inputs = searches.jostled(swarm, sizes * random.standard_normal(swarm.shape))
    filtering = ParticleFilter(problem, inputs, len(swarm), np.array([number]), cancel, stops=False)
    parts = groups_of_parts(problem.plan)
    blocks = filtering.blocks[[parts.get(name, [0])[0] for name in problem.priors.names]]
    means = [swarm.mean(axis=0)]
    while not filtering.is_done:
        if filtering.index:
            steps = sizes * ~is_initial * random.standard_normal(swarm.shape)
            swarm, inputs = searches.jostled(swarm, steps)
            filtering.under(inputs)
        filtering.step()
        swarm = descended(swarm, filtering.ancestors, blocks)
        means.append(swarm.mean(axis=0))
    # The last swarm remembers only the latest data; its mean over the pass has seen them all.
    centre = np.where(is_initial, means[-1], np.mean(means[1:] or means, axis=0))
    return swarm, centre, float(filtering.finish().log_likelihood[0])


def _initial_names(problem: Problem) -> set[str]:
    """The parameters that are jostled only at time 0.

    Later changes would not reach those that set only the initial state, and would make a time at
    which something happens pass twice or never.
    """
    plan = problem.plan
    conditions = [tree for each in plan.switches for tree in (each.when, each.lift) if tree]
    read = (node for tree in (*plan.rates, *conditions) for node in walk(tree))
    slots = [plan.slots[node.index] for node in read if isinstance(node, Slot)]
    observed = names_observed(plan.scenario.section("fit").value["observe"], KEYS_WITH_NAMES)
    lasting = plan.sources([*slots, *map(Name, observed | plan.r0_parameters)])
    times = [*plan.breaks, *(tree for each in plan.switches for tree in (each.start, each.end))]
    placed = plan.sources(placement.amount for placement in plan.placements)
    return (placed - lasting) | plan.sources(times)
