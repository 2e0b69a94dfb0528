"""How far a search may go where the priors set no bound.

A parameter that the data hardly feel would be followed to absurd values, at which the ODE is stiff.
"""

import numpy as np

from kermack.inference.optimise.levenberg_marquardt import descend
from kermack.inference.optimise.objective import Objective

_FACTOR = 30.0  # past the prior and the best point: a factor, or without logs so many widths
_WORTHWHILE = 0.5  # a slope of the log-likelihood in a parameter's log
_FELT = 0.1  # or under least squares, of the series' log
_MOST_WIDENINGS = 20
_PROBED, _UNCHANGED = 4, 1e-5  # starts at which parameters are moved, and a change that is none


def _levels(objective: Objective) -> np.ndarray:
    """Each prior's median, and its two far ends."""
    priors = objective.problem.priors
    return priors.quantiles(np.repeat([[0.5], [0.001], [0.999]], len(priors), axis=1))


def _is_logged(objective: Objective) -> np.ndarray:
    return np.array([prior.is_logged for prior in objective.problem.priors.by_name.values()])


def _reach_past(objective: Objective, points: np.ndarray) -> None:
    priors, is_held = objective.problem.priors, objective.low == objective.high
    margin = np.where(_is_logged(objective), np.log(_FACTOR), _FACTOR * objective.widths)
    covered = np.vstack([_levels(objective), points])
    ends = np.clip([covered.min(axis=0) - margin, covered.max(axis=0) + margin], *priors.bounds())
    objective.low, objective.high = np.where(is_held, objective.low, ends)


def limit_search(objective: Objective, starts: np.ndarray) -> np.ndarray:
    """Narrow the objective's bounds, and give the starts within them.

    Parameters that change nothing are held at their priors' medians, since the solver's error
    would give them a slope.
    """
    _reach_past(objective, starts)
    levels, size = _levels(objective), starts.shape[1]
    some = starts[np.argsort(objective.losses(starts), kind="stable")[:_PROBED]]
    moved = np.where(np.eye(size, dtype=bool)[:, None, None], levels[:, None], some)
    before, after = (objective.observed_at(points) for points in (some, moved))
    is_same = np.isclose(after, before, rtol=_UNCHANGED, atol=_UNCHANGED**2).all(axis=-1)
    is_same[:, 1:] |= np.isnan(after[:, 1:]).any(axis=-1)
    is_held = is_same.all(axis=(1, 2))
    objective.low, objective.high = np.where(is_held, levels[0], (objective.low, objective.high))
    return np.where(is_held, levels[0], starts)


def lowest_point(
    objective: Objective, starts: np.ndarray, precision: float
) -> tuple[np.ndarray, float, bool]:
    """With its loss, and whether the search settled. The bounds move out while that gains much."""
    for _ in range(_MOST_WIDENINGS):
        points, losses, settled = descend(objective, starts, precision)
        starts, loss = points[[best := losses.argmin()]], float(losses[best])
        unit = 2 * loss / len(objective.observed) if objective.is_squares else 1
        if not (is_stopped := runs_off(objective, starts[0]).any(axis=0)).any():
            _reach_past(objective, starts)
            break
        slopes = objective.slopes(starts, objective.first_steps(starts))
        scales = np.where(_is_logged(objective), 1, abs(starts[0]))
        # Far below the data every gain is small beside the residuals, but the series still grow.
        growth = np.sqrt(slopes.curvature[0].diagonal()) * scales * objective.is_squares
        is_felt = growth > _FELT * np.linalg.norm(objective.observed_at(starts))
        if not (is_felt | (abs(slopes.gradient[0]) * scales > _WORTHWHILE * unit))[
            is_stopped
        ].any():
            break
        _reach_past(objective, starts)
    return starts[0], loss, bool(settled[best])


def runs_off(objective: Objective, point: np.ndarray) -> np.ndarray:
    """[side, parameter]: whether it lies at a limit of the search that is no bound of its prior."""
    limits = np.array([objective.low, objective.high])
    is_limit = (limits != objective.problem.priors.bounds()) & (objective.low < objective.high)
    return np.asarray(is_limit & (point == limits))
