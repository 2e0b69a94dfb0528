"""Metropolis-Hastings moves for many walkers at once, with proposals learnt from a sample.

A walker keeps the estimate of the likelihood with which it was accepted, so every move is exact
for a noisy unbiased estimate too (it is pseudo-marginal).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kermack.inference.mcmc.mixture import fit_mixture
from kermack.inference.spaces import Space

# The kinds of move: a fresh draw from the mixture, steps within one of its components, and jumps by
# the difference of two points of the sample, relative to the best jump for a normal posterior.
FRESH = 0
_STEPS = (0.7, 0.35, 0.15, 0.05, 0.015)
_JUMPS = (1.0, 0.3, 0.08, 0.02)
_SIZES = np.array([1.0, *_STEPS, *_JUMPS])
KINDS = len(_SIZES)
IS_LOCAL = np.arange(KINDS) != FRESH
_EXPLORING = 0.2  # the share of moves that is spread evenly over the kinds
# A t's tails reach values at which a solver crawls. Where the log of the prior is this far below
# its least in the sample, the posterior is taken to be 0.
_BEYOND_THE_PRIOR = 40.0


class Walkers(NamedTuple):
    points: np.ndarray  # [..., parameter], in the priors' coordinates
    log_likelihoods: np.ndarray
    keys: np.ndarray  # of the filters that estimated them

    def take(self, rows: np.ndarray | slice) -> "Walkers":
        return Walkers(*(array[rows] for array in self))

    def joined(self, other: "Walkers") -> "Walkers":
        return Walkers(*map(np.concatenate, zip(self, other, strict=True)))


# From points, and which of them are worth a run, to walkers.
Evaluate = Callable[[np.ndarray, np.ndarray], Walkers]


def chances_of(tallies: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """How often to try each of some kinds, from its tries and how far they went [..., 2, kind]."""
    merits = kinds * ((tallies[..., 1, :] / (tallies[..., 0, :] + 1)) ** 2 + 1e-30)
    shares = merits / merits.sum(axis=-1, keepdims=True)
    return np.asarray((1 - _EXPLORING) * shares + _EXPLORING * kinds / kinds.sum())


class Proposal:
    """It does not change once it is made, so a chain that uses it is a Markov chain."""

    def __init__(self, space: Space, sample: np.ndarray, components: int) -> None:
        self.space = space
        self.sample = space.positions(sample)
        self.mixture = fit_mixture(self.sample, components)
        self._variances = self.sample.var(axis=0) + 1e-300
        priors = space.log_prior(self.sample, sample)
        least = priors.min(where=priors > -np.inf, initial=priors.max())
        self._least_prior = least - _BEYOND_THE_PRIOR

    def move(
        self,
        walkers: Walkers,
        temperature: float,
        chances: np.ndarray,
        evaluate: Evaluate,
        random: np.random.Generator,
    ) -> tuple[Walkers, np.ndarray]:
        """One move of each walker, and the tallies for `chances_of`."""
        count, size = walkers.points.shape
        marks = np.cumsum(chances)
        kinds = np.searchsorted(marks, marks[-1] * random.random(count))
        is_jump, starts = kinds > len(_STEPS), self.space.positions(walkers.points)
        ends = self.mixture.step(starts, _SIZES[kinds], random)
        if fresh := np.count_nonzero(kinds == FRESH):
            ends[kinds == FRESH] = self.mixture.draw(int(fresh), random)
        pairs = self.sample[random.integers(len(self.sample), size=(2, np.count_nonzero(is_jump)))]
        lengths = _SIZES[kinds[is_jump], None] * 2.38 / np.sqrt(2 * size)
        ends[is_jump] = starts[is_jump] + lengths * (pairs[0] - pairs[1])
        both, posteriors, densities = self._weigh(walkers, starts, ends, temperature, evaluate)
        now, then = np.split(posteriors - densities * np.tile(~is_jump, 2), 2)
        is_taken = then + random.exponential(size=count) > now
        gone = is_taken * ((ends - starts) ** 2 / (2 * self._variances)).mean(axis=1).clip(max=4)
        tallies = np.array([np.bincount(kinds, each, KINDS) for each in (None, gone)])
        return both.take(np.arange(count) + count * is_taken), tallies

    def run_fresh(
        self, chains: Walkers, steps: int, evaluate: Evaluate, random: np.random.Generator
    ) -> Walkers:
        """The states [step, chain] after many fresh draws.

        They do not depend on where a chain is, so they are all evaluated in one batch.
        """
        count = len(chains.points)
        starts, ends = self.space.positions(chains.points), self.mixture.draw(steps * count, random)
        both, posteriors, densities = self._weigh(chains, starts, ends, 1.0, evaluate)
        weights = posteriors - densities
        bars, held = (weights + random.exponential(size=len(weights))).tolist(), weights.tolist()
        rows = list(range(count))
        for row in range(count, len(weights)):
            current = rows[row - count]
            rows.append(row if bars[row] > held[current] else current)
        return both.take(np.reshape(rows[count:], (steps, count)))

    def _weigh(
        self,
        walkers: Walkers,
        starts: np.ndarray,
        ends: np.ndarray,
        temperature: float,
        evaluate: Evaluate,
    ) -> tuple[Walkers, np.ndarray, np.ndarray]:
        """The walkers and then the proposals, with the log densities of target and mixture."""
        positions, points = np.concatenate([starts, ends]), self.space.points(ends)
        priors = self.space.log_prior(positions, np.concatenate([walkers.points, points]))
        both = walkers.joined(evaluate(points, priors[len(starts) :] > self._least_prior))
        posteriors = priors + temperature * both.log_likelihoods
        # Nothing moves to a point that the space does not reach, so nothing may move from one.
        posteriors[np.flatnonzero(priors[: len(starts)] == -np.inf)] = np.inf
        return both, posteriors, self.mixture.log_density(positions)
