"""Levenberg-Marquardt within bounds, for many starting points in step.

SciPy's optimisers ask for one point at a time. Here all starts, their finite differences and a
whole ladder of dampings go to the engine as rows of one batch.
"""

import numpy as np

from kermack.inference.optimise.objective import Objective, Slopes
from kermack.progress import advance

MOST_ITERATIONS = 300
# Each rung: damping by the curvature's own diagonal, damping by the priors' widths, step length.
_LADDER = np.array(
    [
        *((0, 0, length) for length in (1, 2.5, 0.5, 0.15)),
        *((damping, 0, 1) for damping in (1e-4, 1e-2, 1, 30, 1e4)),
        *((0, damping, 1) for damping in (1e-6, 1e-4, 1e-2, 1, 300)),
    ]
)


def descend(
    objective: Objective, starts: np.ndarray, precision: float, held: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each start's lowest point, its loss, and whether the search settled there.

    A search settles when a step gains less than `precision`, which for least squares is a share
    of the loss. `held` marks the coordinates [start, parameter] that stay as they are.
    """
    points, losses = starts.copy(), objective.losses(starts)
    held = np.zeros(starts.shape, dtype=bool) if held is None else held
    steps = objective.first_steps(points)
    moving = np.flatnonzero(np.isfinite(losses) & ~held.all(axis=1))
    for _ in range(MOST_ITERATIONS):
        if not len(moving):
            break
        advance("Fitting", objective.evaluations, None, "solutions of the ODE")
        slopes = objective.slopes(points[moving], steps[moving])
        trials = _trials(objective, points[moving], slopes, held[moving])
        tried = objective.losses(trials)
        best = np.arange(len(moving)), tried.argmin(axis=1)
        gains = losses[moving] - tried[best]
        better = gains > 0
        points[moving[better]], losses[moving[better]] = trials[best][better], tried[best][better]
        were_too_long = (slopes.steps < 0.1 * steps[moving]).any(axis=1)
        steps[moving] = slopes.steps
        enough = precision * (losses[moving] if objective.is_squares else 1)
        moving = moving[(gains > enough) | were_too_long]
    return points, losses, ~np.isin(np.arange(len(points)), moving)


def _trials(
    objective: Objective, points: np.ndarray, slopes: Slopes, held: np.ndarray
) -> np.ndarray:
    """[point, rung, parameter]"""
    gradient, size = slopes.gradient, points.shape[1]
    diagonal = slopes.curvature.diagonal(axis1=1, axis2=2)
    pressed = np.where(gradient > 0, points <= objective.low, points >= objective.high)
    free = ~held & ~pressed & (diagonal > 1e-200)
    scale = np.where(free, np.where(free, diagonal, 1) ** -0.5, 0)
    correlation = slopes.curvature * scale[:, :, None] * scale[:, None, :]
    with np.errstate(over="ignore", invalid="ignore"):
        stiffness = np.where(free, diagonal * objective.widths**2, 0)
        by_width = stiffness.max(axis=1, keepdims=True) / np.where(free, stiffness, 1)
    by_width = np.fmin(by_width, 1e100)
    own, widths, lengths = _LADDER.T[:, None, :, None]
    damping = 1e-10 + own + widths * by_width[:, None]
    systems = correlation[:, None] + damping[..., None] * np.eye(size)
    moves = np.linalg.solve(systems, -(gradient * scale)[:, None, :, None])[..., 0]
    longest = 2 * np.maximum(objective.widths, np.abs(points))[:, None]
    moves = np.clip(moves * scale[:, None] * lengths, -longest, longest)
    return np.clip(points[:, None] + moves, objective.low, objective.high)
