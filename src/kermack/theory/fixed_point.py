"""The largest fixed point of an increasing, concave map of chances."""

import numpy as np

from kermack.reproduction.conditions import NotDefined
from kermack.reproduction.spectrum import MOST_DENSE, Map

_NEGLIGIBLE = 1e-200


def largest_fixed_point(update: Map, start: np.ndarray) -> np.ndarray:
    """The largest fixed point of `update`, by Newton's method from above.

    `update` maps vectors along its argument's last axis. What is 0 in `start` stays 0.
    """
    free, point = start > 0, start.astype(float)
    is_large = len(point) > MOST_DENSE
    with np.errstate(all="ignore"):
        for attempt in range(160):
            image = update(point) * free
            if not np.isfinite(image).all():
                raise NotDefined("a rate is negative or NaN at time 0")
            step, scale = image - point, point.max()
            if abs(step).max() <= 1e-14 * scale or scale < _NEGLIGIBLE:
                return np.asarray(image)
            if attempt >= (40 if is_large else 1):  # plain steps are cheap, and often enough
                step = (_krylov_step if is_large else _dense_step)(update, point, image, free)
                if abs(step).max() <= 1e-10 * scale:
                    return np.clip(point + step, 0, 1)
            point = np.clip(point + step, point * 1e-3, 1)
    raise NotDefined("its equations could not be solved so close to the threshold")


def _dense_step(update: Map, point: np.ndarray, image: np.ndarray, free: np.ndarray) -> np.ndarray:
    nudge, identity = 1e-7 * point.max(), np.eye(len(point))
    jacobian = (update(point + nudge * identity) * free - image).T / nudge * free
    return np.asarray(np.linalg.lstsq(identity - jacobian, image - point, rcond=1e-14)[0] * free)


def _krylov_step(update: Map, point: np.ndarray, image: np.ndarray, free: np.ndarray) -> np.ndarray:
    from scipy.sparse.linalg import LinearOperator, gmres

    def apply(direction: np.ndarray) -> np.ndarray:
        nudge = 1e-7 * point.max() / max(abs(direction).max(), _NEGLIGIBLE)
        return np.asarray(direction - (update(point + nudge * direction) * free - image) / nudge)

    system = LinearOperator((len(point),) * 2, apply, dtype=float)
    return np.asarray(gmres(system, image - point, rtol=1e-3, restart=30, maxiter=2)[0])
