"""What the sampler samples, and where it has got to."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from kermack.inference.mcmc.moves import KINDS, Walkers
from kermack.inference.priors import Priors
from kermack.inference.spaces import spaces_of

MOST_PARTICLES = 2**14  # that are chosen; a user may ask for more
_FEWEST_PARTICLES = 32
_POINTS_TRIED, _REPEATS = 32, 3
_LARGEST_VARIANCE = 6.0  # at one point, so that no single one decides

# From points, a key for each and a number of particles, to log-likelihoods. They may be -inf.
LogLikelihood = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass
class SamplerProgress:
    """All that the sampler needs in order to go on, as a checkpoint holds it."""

    particles: int  # 0 where the likelihood is exact
    simulations: int = 0
    turn: int = 0  # each has random numbers of its own
    temperature: float = 0.0  # the power of the likelihood
    # The walkers: a population while it is tempered, and then the chains.
    points: np.ndarray = field(default_factory=_nothing)
    log_likelihoods: np.ndarray = field(default_factory=_nothing)
    keys: np.ndarray = field(default_factory=_nothing)
    tallies: np.ndarray = field(default_factory=_nothing)  # [space, 2, kind of move]
    # What the chains' proposals were made from, each time that they were tuned.
    tunings: int = 0
    sample: np.ndarray = field(default_factory=_nothing)
    chances: np.ndarray = field(default_factory=_nothing)
    steps: int = 0  # since the burn-in that follows a tuning
    due: int = 0  # the steps at which the chains are next diagnosed
    thinning: int = 1
    trace: np.ndarray = field(default_factory=_nothing)  # points [kept step, chain, parameter]
    trace_keys: np.ndarray = field(default_factory=_nothing)
    has_converged: bool = False

    @property
    def walkers(self) -> Walkers:
        return Walkers(self.points, self.log_likelihoods, self.keys)

    def hold(self, walkers: Walkers) -> None:
        self.points, self.log_likelihoods, self.keys = walkers


class Target:
    """The posterior, and the progress that each evaluation of it adds to."""

    def __init__(
        self,
        priors: Priors,
        log_likelihood: LogLikelihood,
        seed: int,
        progress: SamplerProgress,
        chooses_particles: bool,
    ) -> None:
        self.priors, self.progress, self.chooses_particles = priors, progress, chooses_particles
        self.spaces = spaces_of(priors)
        self._log_likelihood, self._seed = log_likelihood, seed
        if not progress.tallies.size:
            progress.tallies = np.zeros((len(self.spaces), 2, KINDS))

    def begin_turn(self) -> None:
        self.progress.turn += 1
        self.random = np.random.default_rng([2, self._seed, self.progress.turn])

    def evaluate(self, points: np.ndarray, wanted: np.ndarray | None = None) -> Walkers:
        rows = np.arange(len(points)) if wanted is None else np.flatnonzero(wanted)
        keys = self.random.integers(2**64, size=len(points), dtype=np.uint64)
        found = np.full(len(points), -np.inf)
        if len(rows):
            found[rows] = self._log_likelihood(points[rows], keys[rows], self.progress.particles)
        self.progress.simulations += max(len(rows), 1)
        return Walkers(points, found, keys)

    def noise(self, sample: np.ndarray) -> float:
        """The variance of the tempered log-likelihood's estimate, over some points of a sample."""
        points = sample[self.random.integers(len(sample), size=_POINTS_TRIED)]
        estimates = self.evaluate(np.tile(points, (_REPEATS, 1))).log_likelihoods
        with np.errstate(invalid="ignore"):
            variances = (self.progress.temperature * estimates).reshape(_REPEATS, -1).var(0, ddof=1)
        return float(np.fmin(variances, _LARGEST_VARIANCE).mean())

    def choose_particles(self, sample: np.ndarray, aim: float, fewest: int) -> None:
        """Bring the noise to about `aim`. If that takes other particles, estimate afresh.

        That is for the warm-up alone, since it disturbs the walkers' distribution.
        """
        progress, before = self.progress, self.progress.particles
        while self.chooses_particles:
            excess = self.noise(sample) / aim
            wanted = -(-int(progress.particles * excess) // _FEWEST_PARTICLES) * _FEWEST_PARTICLES
            wanted = min(max(wanted, fewest, _FEWEST_PARTICLES), MOST_PARTICLES)
            if not 0.7 <= wanted / progress.particles <= 1.2 or wanted == MOST_PARTICLES:
                progress.particles = wanted
            if excess < 3 or wanted == MOST_PARTICLES:  # a larger one may be understated
                break
        if progress.particles != before:
            progress.hold(self.evaluate(progress.points))
