"""A mixture of multivariate t distributions, fitted to a sample to propose from."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_EM_STEPS = 8
_PENALTY = 1.5  # log-likelihood that each number fitted must earn, since repeats overfit
_EXTRA_FREEDOM = 6  # degrees of freedom beyond the dimension, which keeps the bulk nearly normal


@dataclass(frozen=True, eq=False)
class Mixture:
    weights: np.ndarray
    centres: np.ndarray  # [component, parameter]
    factors: np.ndarray  # [component, parameter, parameter]: the Cholesky factors of the scales

    @property
    def freedom(self) -> int:
        return int(self.centres.shape[1]) + _EXTRA_FREEDOM

    @cached_property
    def _whitening(self) -> np.ndarray:
        return np.ascontiguousarray(np.linalg.inv(self.factors).mT)

    @cached_property
    def log_heights(self) -> np.ndarray:
        volumes = np.log(self.factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return np.asarray(np.log(self.weights) - volumes)[:, None]

    def distances(self, points: np.ndarray) -> np.ndarray:
        """Squared Mahalanobis distances [component, point]."""
        offsets = points - self.centres[:, None]
        whitened = np.hstack([offsets[:, rows] @ self._whitening for rows in _pieces(points)])
        return np.asarray(np.einsum("kni,kni->kn", whitened, whitened))

    def _log_terms(self, distances: np.ndarray) -> np.ndarray:
        power = (self.freedom + self.centres.shape[1]) / 2
        return np.asarray(self.log_heights - power * np.log1p(distances / self.freedom))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        return _log_sum(self._log_terms(self.distances(points)))

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        chosen = random.choice(len(self.weights), count, p=self.weights)
        precisions = random.chisquare(self.freedom, count) / self.freedom
        return np.asarray(self.centres[chosen] + self._noise(chosen, precisions, random))

    def step(
        self, points: np.ndarray, sizes: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """A preconditioned Crank-Nicolson step within a component, of a size from 0 to 1.

        The component and the t's hidden precision are drawn given the point, so the step is
        reversible under the mixture, and is accepted as a fresh draw would be.
        """
        distances = self.distances(points)
        chosen = (self._log_terms(distances) + random.gumbel(size=distances.shape)).argmax(axis=0)
        precisions = random.chisquare(self.freedom + points.shape[1], len(points))
        precisions /= self.freedom + distances[chosen, np.arange(len(points))]
        centres, sizes = self.centres[chosen], sizes[:, None]
        kept = np.sqrt(1 - sizes**2) * (points - centres)
        return np.asarray(centres + kept + sizes * self._noise(chosen, precisions, random))

    def _noise(
        self, chosen: np.ndarray, precisions: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        normals = random.standard_normal((len(chosen), self.centres.shape[1]))
        shaped = np.einsum("nij,nj->ni", self.factors[chosen], normals)
        return np.asarray(shaped / np.sqrt(precisions)[:, None])


def fit_mixture(points: np.ndarray, most: int) -> Mixture:
    """Split every component and refine them as normals by EM, for as long as that pays."""
    count, size = points.shape
    distinct = len(np.unique(points[:, 0])) / count
    price = _PENALTY * (size + 1) * (size + 2) / 2 / distinct
    best = _maximise(points, np.ones((1, count)), distinct)
    shares, score = _expect(best, points)
    while 2 * len(best.weights) <= most:
        shares = np.concatenate([_halves(points, share) for share in shares])
        for step in range(_EM_STEPS):
            shares = shares[shares.sum(axis=1) * distinct >= 4 * (size + 2)]
            if len(shares) <= len(best.weights):
                return best
            mixture = _maximise(points, shares, distinct)
            shares, reached = _expect(mixture, points)
            owed = price * (len(mixture.weights) - len(best.weights)) * (step + 1) / _EM_STEPS
            if step > 1 and reached - score < owed:
                return best
        best, score = mixture, reached
    return best


def _pieces(points: np.ndarray) -> list[slice]:
    """Rows too few for BLAS to start its threads, which crawl on a busy machine."""
    rows = max(16, 2**17 // points.shape[1] ** 2)
    return [slice(start, start + rows) for start in range(0, len(points), rows)]


def _log_sum(terms: np.ndarray) -> np.ndarray:
    top = terms.max(axis=0)
    return np.asarray(top + np.log(np.exp(terms - top).sum(axis=0)))


def _expect(mixture: Mixture, points: np.ndarray) -> tuple[np.ndarray, float]:
    """Each component's share of each point, and the log-likelihood."""
    terms = mixture.log_heights - mixture.distances(points) / 2
    totals = _log_sum(terms)
    return np.exp(terms - totals), float(totals.sum())


def _maximise(points: np.ndarray, shares: np.ndarray, distinct: float) -> Mixture:
    totals, size = shares.sum(axis=1), points.shape[1]
    centres = np.einsum("kn,ni->ki", shares, points) / totals[:, None]
    offsets = points - centres[:, None]
    weighted = offsets * (shares / totals[:, None])[..., None]
    covariances = np.sum([weighted[:, rows].mT @ offsets[:, rows] for rows in _pieces(points)], 0)
    # Few distinct points must not confine the proposals to the plane through them.
    ridges = np.minimum(1, (size / (totals * distinct)) ** 4)[:, None] + 1e-12
    variances = covariances.diagonal(axis1=1, axis2=2) + 1e-20 * (1e-60 + centres**2)
    covariances += (ridges * variances + 1e-24 * (1e-60 + centres**2))[:, None] * np.eye(size)
    return Mixture(totals / totals.sum(), centres, np.linalg.cholesky(covariances))


def _halves(points: np.ndarray, share: np.ndarray) -> np.ndarray:
    """A component's shares, cut at its mean in the parameter that leaves the tightest halves."""
    members = points[share > 0.5 * share.max()]
    middle = members.mean(axis=0)
    best, least = 0, math.inf
    for index, is_above in enumerate((members > middle).T):
        if min(is_above.sum(), (~is_above).sum()) > 2 * points.shape[1]:
            halves = _maximise(members, np.array([is_above, ~is_above], dtype=float), 1.0)
            if (entropy := -halves.weights @ halves.log_heights[:, 0]) < least:
                best, least = index, entropy
    is_above = points[:, best] > middle[best]
    return np.array([share * is_above, share * ~is_above])
