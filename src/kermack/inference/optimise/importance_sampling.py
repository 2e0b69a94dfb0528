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
    objective: Objective, best: np.ndarray, root: np.ndarray, variance: float
) -> np.ndarray:
    """`root` squared is a first guess at the covariance; `variance` divides the losses."""
    random = np.random.default_rng([2, objective.problem.seed])
    centre, found = best, (0.0, best[None], np.ones(1))
    for _ in range(_ROUNDS if variance > 0 else 0):
        points, normals = _within_bounds(objective, centre, _WIDENING * root, random)
        losses = objective.losses(points) if len(points) else np.zeros(0)
        possible = np.isfinite(losses)
        if possible.sum() <= 2 * len(best):
            root = root / 4
            continue
        points, normals, losses = points[possible], normals[possible], losses[possible]
        # A very wide normal keeps the target proper where the data and the bounds leave it free.
        far = (((points - best) / (3 * objective.widths)) ** 2).sum(axis=1) / 2
        log_weights = (normals**2).sum(axis=1) / 2 - losses / variance - far
        size, weights = effective_size(normalised(log_weights)), _flattened(log_weights)
        found = max(found, (size, points, weights), key=lambda each: each[0])
        if size >= _ENOUGH * _CANDIDATES:
            break
        shift = weights @ normals
        spread = (normals - shift).T * weights @ (normals - shift) + 1e-9 * np.eye(len(best))
        centre, root = weights @ points, _WIDENING * root @ np.linalg.cholesky(spread)
    return np.asarray(found[1][resample(found[2], DRAWS, random)])


def _within_bounds(
    objective: Objective, centre: np.ndarray, root: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Candidates, and the standard normals that made them."""
    normals = random.standard_normal((10 * _CANDIDATES, len(centre)))
    points = centre + normals @ root.T
    inside = ((points >= objective.low) & (points <= objective.high)).all(axis=1)
    return points[inside][:_CANDIDATES], normals[inside][:_CANDIDATES]


def _flattened(log_weights: np.ndarray) -> np.ndarray:
    while effective_size(weights := normalised(log_weights)) < _LEAST * len(log_weights):
        log_weights = log_weights * 0.7
    return weights
