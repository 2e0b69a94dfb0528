"""The spaces in which chains and random searches move.

A position in one stands for a point in the priors' coordinates. A posterior that is bent in one
space may be straight in another, so the chains use each in turn.
"""

from typing import Protocol

import numpy as np

from kermack.inference.priors import Priors

_NO_EDGE = 689  # a logged coordinate is cut off only to keep its value finite
_FURTHEST = 6.5  # normal scores; beyond it a share near 1 has too few digits


class Space(Protocol):
    def positions(self, points: np.ndarray) -> np.ndarray: ...

    def points(self, positions: np.ndarray) -> np.ndarray: ...

    def log_prior(self, positions: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The prior's log density of positions, up to a constant, given their points too.

        It is -inf outside the prior, and wherever the space does not reach.
        """


def spaces_of(priors: Priors) -> list[Space]:
    unbounded, logged = Stretched(priors), Stretched(priors, logs_positive=True)
    spaces: list[Space] = [unbounded]
    if len(logged.between) < len(unbounded.between):
        spaces.append(logged)
    if priors.is_pooled:
        spaces.append(NonCentred(priors))
    return spaces


class Stretched:
    """The logit of a coordinate between two edges, and its log above one, so that no edge is left.

    With `logs_positive`, a positive parameter keeps its edges and is logged. A ridge along which
    a product is constant, such as seeds times reporting, is then a straight line.
    """

    def __init__(self, priors: Priors, logs_positive: bool = False) -> None:
        self._priors = priors
        edges = np.array([prior.edges for prior in priors.by_name.values()], dtype=float)
        is_logged = np.array([prior.is_logged for prior in priors.by_name.values()])
        is_edge = np.isfinite(edges) & ~(is_logged[:, None] & (abs(edges) > _NO_EDGE))
        if logs_positive:
            is_positive = ~is_logged & (edges[:, 0] >= 0)
            edges[is_positive, 0], is_edge[is_positive, 1] = 0, False
        self.between = np.flatnonzero(is_edge.all(axis=1))
        self._above = np.flatnonzero(is_edge[:, 0] & ~is_edge[:, 1])
        self._low, self._high = edges[self.between].T
        self._floor = edges[self._above, 0]

    def positions(self, points: np.ndarray) -> np.ndarray:
        positions, inner = points.copy(), points[:, self.between]
        positions[:, self.between] = _log(inner - self._low) - _log(self._high - inner)
        positions[:, self._above] = _log(points[:, self._above] - self._floor)
        return positions

    def points(self, positions: np.ndarray) -> np.ndarray:
        points, shares = positions.copy(), 1 / (1 + _exp(-positions[:, self.between]))
        points[:, self.between] = self._low + (self._high - self._low) * shares
        points[:, self._above] = self._floor + _exp(positions[:, self._above])
        return points

    def log_prior(self, positions: np.ndarray, points: np.ndarray) -> np.ndarray:
        logits = np.abs(positions[:, self.between])
        slopes = positions[:, self._above].sum(axis=1)
        slopes -= (logits + 2 * np.log1p(np.exp(-logits))).sum(axis=1)
        with np.errstate(all="ignore"):
            densities = self._priors.log_density(points) + slopes
        return np.where(self._priors.contain(points) & np.isfinite(densities), densities, -np.inf)


class NonCentred:
    """Each parameter's normal score under its prior, given the parameters that the prior names.

    Pooled parameters then move with their mean and spread, even where the spread is near 0.
    """

    def __init__(self, priors: Priors) -> None:
        self._priors = priors

    def positions(self, points: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        return np.asarray(ndtri(self._priors.shares(points)).clip(-_FURTHEST, _FURTHEST))

    def points(self, positions: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        return self._priors.quantiles(ndtr(positions.clip(-_FURTHEST, _FURTHEST)))

    def log_prior(self, positions: np.ndarray, points: np.ndarray) -> np.ndarray:
        is_inside = (abs(positions) < _FURTHEST).all(axis=1) & self._priors.contain(points)
        return np.where(is_inside, -(positions**2).sum(axis=1) / 2, -np.inf)


def _log(gaps: np.ndarray) -> np.ndarray:
    return np.asarray(np.log(np.maximum(gaps, 1e-300)))


def _exp(powers: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(np.minimum(powers, _NO_EDGE)))
