"""The chains whose states are kept.

Their proposals are fixed between tunings, and a tuning discards every earlier state, so the draws
all come from one Markov chain each.
"""

import math

import numpy as np

from kermack.inference.mcmc.diagnostics import Diagnostics, diagnose
from kermack.inference.mcmc.moves import FRESH, IS_LOCAL, Proposal, Walkers, chances_of
from kermack.inference.mcmc.target import Target
from kermack.inference.mcmc.tempering import population_size, spread
from kermack.inference.spec import DRAWS
from kermack.progress import advance, announce

_FEWEST_STEPS = 8
_COMPONENTS = 16
_NOISE = 0.8  # the variance of a filter's estimate at which such chains cost least
_FAR_SHORT = 3.0  # chains that must be this many times as long are tuned again
_SELDOM = 0.1  # fresh draws that go less far than this need more local moves between them


class Chains:
    def __init__(self, target: Target, draws: int) -> None:
        self.target, self.progress = target, target.progress
        # R-hat asks as much of each chain however many there are, so costly chains are few.
        fewest, self._batch = (4, 32) if target.progress.particles else (8, 128)
        self.count = next((n for n in range(fewest, 2 * fewest) if draws % n == 0), fewest)
        self.kept_steps = math.ceil(draws / self.count)
        # Fewer draws than usual are too few to judge by, so more states are diagnosed than kept.
        self._diagnosed_steps = max(self.kept_steps, math.ceil(DRAWS / self.count))
        self._proposals: list[Proposal] = []

    def start(self) -> None:
        """From a population that has been tempered to the posterior."""
        self._tune(self.progress.points, 3 * self._diagnosed_steps // 2, 0)

    def _start_again(self) -> None:
        """What few chains have found is spread through a population, whose moves are cheap."""
        target, progress = self.target, self.progress
        visited = np.concatenate(progress.trace[self._spaced(self._diagnosed_steps)])
        # The old sample stays in, with any mode that the chains have missed.
        mixed = target.random.permutation(np.concatenate([progress.sample, visited]))
        progress.hold(target.evaluate(mixed[: population_size(target)]))
        spread(target)
        sample = np.concatenate([progress.points, mixed[: 2 * len(visited)]])
        self._tune(sample, 2 * progress.steps, progress.particles)

    def _tune(self, sample: np.ndarray, due: int, fewest_particles: int) -> None:
        progress = self.progress
        progress.hold(progress.walkers.take(slice(self.count)))  # they are in random order
        self.target.choose_particles(sample, _NOISE, fewest_particles)
        progress.sample, progress.chances = sample, chances_of(progress.tallies, IS_LOCAL)
        progress.tunings += 1
        progress.steps, progress.due, progress.thinning = -(due // 16), due, 1
        progress.trace = np.empty((0, *progress.points.shape))
        progress.trace_keys = np.empty((0, self.count), np.uint64)
        self._proposals = []

    def sweep(self) -> None:
        """In each space, a batch of fresh draws and then some local moves."""
        target, progress = self.target, self.progress
        self._proposals = self._proposals or [
            Proposal(space, progress.sample, _COMPONENTS) for space in target.spaces
        ]
        detail = f"{self.count} chains, {progress.simulations:,} simulations"
        advance("Fitting", min(max(progress.steps, 0), progress.due), progress.due, detail)
        for proposal, chances, tallies in zip(
            self._proposals, progress.chances, progress.tallies, strict=True
        ):
            states = proposal.run_fresh(
                progress.walkers, self._batch, target.evaluate, target.random
            )
            walkers, local = Walkers(*(each[-1] for each in states)), []
            tries, gone = tallies[:, FRESH]  # only a population's moves add to these
            troubles = progress.tunings - 1 + 2 * (gone < _SELDOM * tries)
            for _ in range(min(self._batch, 3**troubles)):
                walkers, more = proposal.move(walkers, 1.0, chances, target.evaluate, target.random)
                tallies += more
                local.append(walkers)
            progress.hold(walkers)
            self._record(states.joined(Walkers(*map(np.stack, zip(*local, strict=True)))))

    def _record(self, states: Walkers) -> None:
        progress = self.progress
        steps = progress.steps + np.arange(len(states.points))
        kept = states.take((steps >= 0) & (steps % progress.thinning == 0))
        progress.steps += len(steps)
        progress.trace = np.concatenate([progress.trace, kept.points])
        progress.trace_keys = np.concatenate([progress.trace_keys, kept.keys])
        while len(progress.trace) >= 8 * self._diagnosed_steps:
            progress.trace, progress.trace_keys = progress.trace[::2], progress.trace_keys[::2]
            progress.thinning *= 2

    def review(self, budget: int) -> None:
        """Diagnose the chains, and then stop, go on, or tune them and start again."""
        progress, found = self.progress, self.diagnostics()
        shortfall = found.shortfalls.max()
        particles = f" with {progress.particles:,} particles" if progress.particles else ""
        announce(
            f"{self.count} chains of {progress.steps:,} steps{particles}: "
            f"R-hat {found.r_hat.max():.3f}, effective sample size {found.ess.min():,.0f}"
        )
        can_repeat = progress.simulations + 3 * progress.steps * self.count <= budget
        if shortfall <= 1:
            progress.has_converged = True
        elif shortfall > _FAR_SHORT and can_repeat:
            self._start_again()
        else:
            progress.due = int(progress.steps * np.clip(1.1 * shortfall, 1.25, 2))

    @property
    def has_enough(self) -> bool:
        return len(self.progress.trace) >= max(self.kept_steps, _FEWEST_STEPS)

    def _spaced(self, count: int) -> np.ndarray:
        length = len(self.progress.trace)
        return np.linspace(0, length - 1, min(count, length)).round().astype(int)

    def diagnostics(self) -> Diagnostics:
        points = self.progress.trace[self._spaced(self._diagnosed_steps)]
        values = self.target.priors.values(points.reshape(-1, points.shape[-1]), whole=False)
        return diagnose(np.column_stack(list(values.values())).reshape(points.shape))

    def draws(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and keys, with the chains in turn, so that any first few are a fair sample."""
        rows = self._spaced(self.kept_steps)
        return np.concatenate(self.progress.trace[rows]), self.progress.trace_keys[rows].ravel()
