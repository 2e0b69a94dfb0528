"""Weighted particles, resampling, and the perturbation kernel of ABC-SMC."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from kermack.inference.priors import Priors

_MOST_CENTRES = 2000  # weighing a generation costs particles times centres
_PAIRS_AT_ONCE = 2**16
# A few long jumps keep the weights bounded where the posterior has a thin tail.
_LONG_SHARE, _LONG_SCALE = 0.1, 2.0


def normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def effective_size(weights: np.ndarray) -> float:
    return float(1 / (weights**2).sum())


@dataclass(frozen=True, eq=False)
class Particles:
    points: np.ndarray  # [particle, parameter], in the priors' coordinates
    distances: np.ndarray
    series: np.ndarray  # [particle, time, series], with noise
    log_weights: np.ndarray

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def weights(self) -> np.ndarray:
        return normalised(self.log_weights)

    @property
    def effective_size(self) -> float:
        return effective_size(self.weights)

    def take(self, rows: np.ndarray | slice) -> "Particles":
        return Particles(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def joined(parts: list["Particles"]) -> "Particles":
        names = (field.name for field in fields(Particles))
        return Particles(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, levels: object) -> np.ndarray:
    """Along the first axis; always one of the values, so that whole numbers stay whole."""
    shares = np.asarray(levels, dtype=float)
    return np.asarray(np.quantile(values, shares, axis=0, weights=weights, method="inverted_cdf"))


def resample(weights: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Systematic resampling, shuffled so that any first few are a fair sample too."""
    marks = (np.arange(count) + random.uniform(1e-6, 1 - 1e-6)) / count
    chosen = np.searchsorted(np.cumsum(weights), marks)
    return random.permutation(np.minimum(chosen, len(weights) - 1))


@dataclass(frozen=True, eq=False)
class PerturbationKernel:
    """A mixture of multivariate normals around weighted centres.

    The centres are the particles that are already about close enough, so they sample the next
    posterior, and their covariance is the kernel's. A proposal outside the prior is thrown away
    with its centre, which scales every weight alike.
    """

    centres: np.ndarray
    weights: np.ndarray
    cholesky: np.ndarray  # lower triangular; its square is the covariance

    @staticmethod
    def towards(tolerance: float, particles: Particles) -> "PerturbationKernel":
        nearest_quarter = np.sort(particles.distances)[max(len(particles) // 4, 4)]
        close = np.flatnonzero(particles.distances <= max(tolerance, nearest_quarter))
        centres = particles.take(close[:_MOST_CENTRES])
        points, size = centres.points, centres.effective_size
        even = min(1.0, 2 / size)  # a few heavy particles must not shrink the kernel to nothing
        mix = (1 - even) * centres.weights + even / len(points)
        offsets = points - mix @ points
        scale = np.sqrt(mix @ offsets**2) + 1e-14 * np.abs(points).max(axis=0) + 1e-100
        correlation = (offsets / scale).T * mix @ (offsets / scale)
        ridge = min(1.0, (len(scale) / size) ** 3) + 1e-10
        cholesky = np.linalg.cholesky(correlation + ridge * np.eye(len(scale)))
        return PerturbationKernel(points, centres.weights, scale[:, None] * cholesky)

    def propose(self, count: int, random: np.random.Generator) -> np.ndarray:
        # Counts by centre are quicker than a search for each; the shuffle makes them independent.
        chosen = np.repeat(np.arange(len(self.centres)), random.multinomial(count, self.weights))
        random.shuffle(chosen)
        jumps = self.cholesky @ random.standard_normal((len(self.cholesky), count))
        jumps *= np.where(random.random(count) < _LONG_SHARE, _LONG_SCALE, 1.0)
        return (jumps + self.centres.T.take(chosen, axis=1)).T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """The mixture's log density at each point, up to a constant."""
        origin, size = self.centres[0], len(self.cholesky)
        scale = self.cholesky.diagonal()
        ours, theirs = (
            np.linalg.solve(self.cholesky / scale[:, None], ((each - origin) / scale).T)
            for each in (points, self.centres)
        )
        densities = np.empty(len(points))
        stride = max(1, _PAIRS_AT_ONCE // len(self.centres))
        for start in range(0, len(points), stride):
            rows = slice(start, start + stride)
            halves = sum((a[rows, None] - b) ** 2 for a, b in zip(ours, theirs, strict=True)) / 2
            least = np.min(halves, axis=1)
            excess = least[:, None] - halves
            short, long = (
                np.log(np.exp(excess / width**2) @ self.weights + 1e-300)
                - least / width**2
                + np.log(share / width**size)
                for share, width in ((1 - _LONG_SHARE, 1.0), (_LONG_SHARE, _LONG_SCALE))
            )
            densities[rows] = np.logaddexp(short, long)
        return densities

    def log_weights(self, points: np.ndarray, priors: Priors) -> np.ndarray:
        """The logs of the importance weights of points that it proposed."""
        return np.asarray(priors.log_density(points) - self.log_density(points))
