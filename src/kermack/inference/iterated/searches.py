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
_RECENT = 4  # passes
_COVER = 512


class Effort(NamedTuple):
    particles: int = 1000
    iterations: int = 20
    searches: int = 4


@dataclass
class SearchProgress:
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

    def start(self) -> SearchProgress:
        """Every other swarm is at the scenario's own values, and the rest cover the priors."""
        own = self.space.positions(as_written(self.problem)[None])
        starts = np.vstack(
            [own.clip(self._cover.min(axis=0), self._cover.max(axis=0)), self._cover]
        )
        valid = np.flatnonzero(self._bind(starts)[0])
        swarms = np.array([starts[np.resize(valid, self.effort.particles)]] * self.effort.searches)
        if valid[0] == 0:
            swarms[::2] = starts[0]
        return SearchProgress(
            swarms, np.empty((0, *swarms[:, 0].shape)), np.empty((0, len(swarms)))
        )

    def iterate(self, progress: SearchProgress, pool: Pool) -> None:
        """One more pass of every search."""
        heat = self._heat(progress.centres)
        # Searches on one worker share a batch, and so Python's part in each step.
        shares = np.array_split(np.arange(self.effort.searches), pool.workers)
        tasks = [(progress.swarms[k], heat, progress.simulations + k) for k in shares if len(k)]
        swarms, centres, estimates = map(
            np.concatenate, zip(*pool.map(_pass, self, tasks), strict=True)
        )
        progress.swarms = swarms
        progress.centres = np.concatenate([progress.centres, [centres]])
        progress.log_likelihoods = np.concatenate([progress.log_likelihoods, [estimates]])
        progress.simulations += len(swarms)

    def _heat(self, centres: np.ndarray) -> np.ndarray:
        """By parameter, for the pass after these. It falls no further while the centres roam.

        They roam when they have yet to arrive, or when the filter's noise outweighs the pull of
        the data. Cooling would then freeze them wherever they happened to be.
        """
        planned = np.geomspace(_HOTTEST, _COLDEST, self.effort.iterations)[len(centres)]
        if not len(strides := np.diff(centres[-_RECENT:], axis=0) / self.spreads):
            return np.full(len(self.spreads), planned)
        return np.asarray((2 * np.sqrt((strides**2).mean(axis=(0, 1)))).clip(planned, _HOTTEST))

    def ends(self, progress: SearchProgress) -> np.ndarray:
        """Each search's mean centre over its later passes, of which the coldest count most."""
        later = range(len(progress.centres) // 3, len(progress.centres))
        weights = np.array([self._heat(progress.centres[:k]) ** -2 for k in later])[:, None]
        return np.asarray((progress.centres[later] * weights).sum(axis=0) / weights.sum(axis=0))

    def jostled(self, swarms: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, Inputs]:
        """A particle stays where it is if the model cannot take its step."""
        moved = swarms + steps
        is_valid, inputs = self._bind(moved)
        if not is_valid.all():
            moved = np.where(is_valid[..., None], moved, swarms)
            is_valid, inputs = self._bind(moved)
        if not is_valid.all():  # places that are resampled apart can make such a whole
            sound = moved[np.arange(len(moved)), is_valid.argmax(axis=1)]
            moved = np.where(is_valid[..., None], moved, sound[:, None])
            is_valid, inputs = self._bind(moved)
        assert inputs is not None
        return moved, inputs

    def _bind(self, positions: np.ndarray) -> tuple[np.ndarray, Inputs | None]:
        """Which of them the model can take, and the inputs of those."""
        points = self.space.points(positions.reshape(-1, positions.shape[-1]))
        valid, inputs = self.problem.bind_valid(self.problem.values(points))
        is_valid = np.zeros(positions.shape[:-1], bool)
        is_valid.flat[valid] = True
        return is_valid, inputs


def _pass(
    searches: Searches, task: tuple[np.ndarray, np.ndarray, np.ndarray], cancel: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The next swarms, their centres, and the log-likelihoods."""
    (swarms, heat, keys), problem, is_initial = task, searches.problem, searches.is_initial
    randoms, shape = [np.random.default_rng([4, problem.seed, key]) for key in keys], swarms.shape
    times = np.where(is_initial, 1, len(problem.observer.data.times))
    sizes = heat * searches.spreads / np.sqrt(times)

    def normals() -> np.ndarray:
        return np.array([random.standard_normal(shape[1:]) for random in randoms])

    swarms, inputs = searches.jostled(swarms, sizes * normals())
    filtering = ParticleFilter(problem, inputs, shape[1], keys, cancel, stops=False)
    parts = groups_of_parts(problem.plan)
    blocks = filtering.blocks[[parts.get(name, [0])[0] for name in problem.priors.names]]
    total = np.zeros(shape)
    for index in range(len(problem.observer.data.times)):
        if cancel[0]:
            break
        if index:
            swarms, inputs = searches.jostled(swarms, sizes * ~is_initial * normals())
            filtering.under(inputs)
        filtering.step()
        swarms = descended(swarms.reshape(-1, shape[2]), filtering.ancestors, blocks).reshape(shape)
        total += swarms
    # The last swarm remembers only the latest data; its mean over the pass has seen them all.
    centres = np.where(is_initial, swarms, total / times).mean(axis=1)
    return swarms, centres, filtering.finish().log_likelihood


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
