"""Profile-likelihood intervals: both ends of every parameter are sought together."""

import numpy as np

from kermack.inference.optimise.levenberg_marquardt import descend
from kermack.inference.optimise.objective import Objective

Z_95 = 1.959963984540054
_ROUNDS = 40
_CLOSE = 1e-3  # in the signed root of the deviance
_BETTER = 0.01  # a gain in log-likelihood that shows the best point was not the best


def profile_intervals(
    objective: Objective, best: np.ndarray, loss: float, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """The 95% ends [side, parameter], and a better point if one turned up on the way.

    An end is the bound itself where the likelihood has not fallen far enough before it.
    """
    size = len(best)
    which, sign = np.tile(np.arange(size), 2), np.repeat([-1.0, 1.0], size)
    held = np.eye(size, dtype=bool)[which]
    bound = np.where(sign < 0, objective.low[which], objective.high[which])
    room = np.abs(bound - best[which])
    # Distances from the best point: the farthest known to be inside, the nearest known outside.
    inner, outer = np.zeros(2 * size), np.full(2 * size, np.inf)
    inner_root, outer_root = np.zeros(2 * size), np.full(2 * size, np.inf)
    inside = np.tile(best, (2 * size, 1))
    ridge = (covariance / covariance.diagonal()[:, None])[which]
    first = np.minimum(Z_95 * np.sqrt(covariance.diagonal()), objective.widths / 4)
    reach = np.minimum(first[which], room)
    open_ends = np.flatnonzero(room > 0)
    for round_number in range(_ROUNDS):
        if not len(k := open_ends):
            break
        targets = best[which[k]] + sign[k] * reach[k]
        starts = _starts(objective, inside[k], ridge[k], held[k], targets)
        points, losses, _ = descend(objective, starts, _CLOSE / 10, held[k])
        if losses.min() < loss - _BETTER:
            return np.array([objective.low, objective.high]), points[losses.argmin()]
        roots = np.sqrt(2 * np.maximum(losses - loss, 0))
        within, past = k[roots < Z_95], k[roots >= Z_95]
        inner[within], inner_root[within] = reach[within], roots[roots < Z_95]
        outer[past], outer_root[past] = reach[past], roots[roots >= Z_95]
        inside[within] = points[roots < Z_95]
        is_found = (np.abs(roots - Z_95) < _CLOSE) | (
            inner[k] >= np.minimum(room, outer * 0.9999)[k]
        )
        k = open_ends = k[~is_found]
        guess = _next_reach(inner[k], outer[k], inner_root[k], outer_root[k], round_number)
        reach[k] = np.minimum(guess, room[k])
    return np.where(inner >= room, bound, best[which] + sign * reach).reshape(2, size), None


def _starts(
    objective: Objective, last: np.ndarray, ridge: np.ndarray, held: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """The best of following the ridge all the way, half of it, and not at all."""
    followed = np.array([1, 0.5, 0])[:, None, None] * ridge * (targets - last[held])[:, None]
    options = np.clip(
        np.where(held, targets[:, None], last + followed), objective.low, objective.high
    )
    return np.asarray(options[objective.losses(options).argmin(axis=0), np.arange(len(last))])


def _next_reach(
    inner: np.ndarray,
    outer: np.ndarray,
    inner_root: np.ndarray,
    outer_root: np.ndarray,
    round_number: int,
) -> np.ndarray:
    """The root of the deviance is nearly a line; halving now and then covers where it is not."""
    with np.errstate(all="ignore"):
        farther = inner * np.minimum(Z_95 / inner_root * (1 + 0.02 * round_number), 4)
        share = (Z_95 - inner_root) / (outer_root - inner_root)
        share = np.where(np.isinf(outer_root) | (round_number % 4 == 3), 0.5, share)
        return np.where(np.isinf(outer), farther, inner + share * (outer - inner))
