"""Parameters drawn in proportion to their likelihood, to carry a best fit's uncertainty.

The normal approximation at the optimum can be far too wide or point the wrong way, so it only
starts an importance sampler, whose normal proposal is refitted until the weights are even enough.
"""

import numpy as np

from kermack.inference.abc.particles import effective_size, normalised, resample
from kermack.inference.optimise.objective import Objective

DRAWS = 500
_CANDIDATES = 1500
_ROUNDS = 6
_ENOUGH = 0.3  # an effective share of the candidates
_LEAST = 0.1  # weights are flattened until they reach it
_WIDENING = 1.1


def plausible_points(
    objective: Objective,
    best: np.ndarray,
    root: np.ndarray,
    variance: float,
    is_idle: np.ndarray,
    is_vague: np.ndarray,
) -> np.ndarray:
    """`root` squared is a first guess at the covariance; `variance` divides the losses.

    Idle parameters are drawn from their priors. Vague ones, which the data pin down less than
    their priors do, are weighed by them.
    """
    random, priors = np.random.default_rng([2, objective.problem.seed]), objective.problem.priors
    points = _with_idle_drawn(objective, np.tile(best, (DRAWS, 1)), is_idle, random)
    if is_idle.any():
        points = np.vstack([best, points[np.isfinite(objective.losses(points))]])
    found = 0.0, points, np.full(len(points), 1 / len(points))
    free = np.flatnonzero(~is_idle)
    root = np.linalg.qr(root[free].T)[1].T if is_idle.any() else root
    centre, root = best, np.eye(len(best))[:, free] @ root
    for _ in range(_ROUNDS if variance > 0 and len(free) else 0):
        points, normals = _within_bounds(objective, centre, _WIDENING * root, random)
        points = _with_idle_drawn(objective, points, is_idle, random)
        losses = objective.losses(points) if len(points) else np.zeros(0)
        for k in np.flatnonzero(is_vague & ~is_idle):
            losses -= variance * priors.by_name[priors.names[k]].log_density(points[:, k])
        possible = np.isfinite(losses)
        if possible.sum() <= 2 * len(best):
            root = root / 4
            continue
        points, normals, losses = points[possible], normals[possible], losses[possible]
        # A very wide normal keeps the target proper where the data and the bounds leave it free.
        far = (((points - best) / (3 * objective.widths))[:, free] ** 2).sum(axis=1) / 2
        log_weights = (normals**2).sum(axis=1) / 2 - losses / variance - far
        size, weights = effective_size(normalised(log_weights)), _flattened(log_weights)
        found = max(found, (size, points, weights), key=lambda each: each[0])
        if size >= _ENOUGH * _CANDIDATES:
            break
        shift = weights @ normals
        spread = (normals - shift).T * weights @ (normals - shift) + 1e-9 * np.eye(len(free))
        centre, root = weights @ points, _WIDENING * root @ np.linalg.cholesky(spread)
    return np.asarray(found[1][resample(found[2], DRAWS, random)])


def _with_idle_drawn(
    objective: Objective, points: np.ndarray, is_idle: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    if not is_idle.any():
        return points
    priors = objective.problem.priors
    shares = np.where(is_idle, random.random(points.shape), priors.shares(points))
    return np.where(is_idle, priors.quantiles(shares), points)


def _within_bounds(
    objective: Objective, centre: np.ndarray, root: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Candidates, and the standard normals that made them."""
    normals = random.standard_normal((10 * _CANDIDATES, root.shape[1]))
    points = centre + normals @ root.T
    inside = ((points >= objective.low) & (points <= objective.high)).all(axis=1)
    return points[inside][:_CANDIDATES], normals[inside][:_CANDIDATES]


def _flattened(log_weights: np.ndarray) -> np.ndarray:
    while effective_size(weights := normalised(log_weights)) < _LEAST * len(log_weights):
        log_weights = log_weights * 0.7
    return weights
