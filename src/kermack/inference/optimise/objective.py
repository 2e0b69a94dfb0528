"""What least squares and the likelihood minimise, for many points at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kermack.ensemble.pool import Pool
from kermack.errors import ScenarioError
from kermack.inference.observation.likelihood import log_likelihoods
from kermack.inference.observation.scores import likelihood_scores, softened
from kermack.inference.problem import Problem, predictions

_STEP = 1e-4  # of finite differences, relative; the solver's error is about its square


@dataclass(frozen=True, eq=False)
class Slopes:
    gradient: np.ndarray  # [point, parameter]
    curvature: np.ndarray  # [point, parameter, parameter]: Gauss-Newton, so never negative
    steps: np.ndarray  # finite differences that suit these points


class Objective:
    """Half the sum of squares, or the negative log-likelihood; infinite where the model fails."""

    def __init__(self, problem: Problem, pool: Pool) -> None:
        self.problem, self.pool = problem, pool
        self.observed = problem.observer.data.pooled
        self.ranges = problem.observer.data.pooled_ranges
        self.low, self.high = problem.priors.bounds()
        middle = problem.priors.quantiles(
            np.repeat([[0.025], [0.975]], len(problem.priors), axis=1)
        )
        self.widths = np.maximum(middle[1] - middle[0], 1e-300)
        self.is_squares = not problem.method.uses_likelihood
        self.evaluations = 0
        self.fault: ScenarioError | None = None
        ends = np.cumsum(problem.observer.data.seen.sum(axis=0))
        self._parts = [
            (series.noise or "normal", slice(begin, end))
            for series, begin, end in zip(problem.observer.series, [0, *ends], ends, strict=False)
        ]

    def losses(self, points: np.ndarray) -> np.ndarray:
        batches = self._predictions(points.reshape(-1, points.shape[-1]))
        return np.concatenate([self._losses(*batch) for batch in batches]).reshape(
            points.shape[:-1]
        )

    def _losses(self, means: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            if self.is_squares:
                losses = 0.5 * ((means - self.observed) ** 2).sum(axis=1)
            else:
                losses = np.zeros(len(means))
                for noise, at in self._parts:
                    data = self.observed[at]
                    soft = softened(noise, data, means[:, at], spreads[:, at])
                    losses -= log_likelihoods(noise, data, self.ranges[at], *soft).sum(axis=1)
        return np.where(np.isfinite(losses), losses, np.inf)

    def _predictions(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Pooled means and spreads by batch, with a spread of 1 for least squares."""
        self.evaluations += len(points)
        data = self.problem.observer.data
        for batch in predictions(self.problem, self.pool, self.problem.values(points)):
            self.fault = self.fault or batch.fault
            means = data.pool(batch.means)
            yield means, np.ones_like(means) if self.is_squares else data.pool(batch.spreads)

    def observed_at(self, points: np.ndarray) -> np.ndarray:
        """The means and then the spreads, along the last axis."""
        batches = self._predictions(points.reshape(-1, points.shape[-1]))
        return np.vstack([np.hstack(batch) for batch in batches]).reshape(*points.shape[:-1], -1)

    def first_steps(self, points: np.ndarray) -> np.ndarray:
        return _STEP * np.maximum(np.abs(points), 0.01 * self.widths)

    def slopes(self, points: np.ndarray, steps: np.ndarray, expected: bool = False) -> Slopes:
        """With `expected`, the curvature is the Fisher information."""
        count, size = points.shape
        offsets = np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
        around = np.clip(points[:, None] + offsets * steps[:, None], self.low, self.high)
        means, spreads = (
            np.concatenate(batches).reshape(count, len(offsets), -1)
            for batches in zip(*self._predictions(around.reshape(-1, size)), strict=True)
        )
        with np.errstate(all="ignore"):
            usable = np.isfinite(means).all(axis=2)
            of_mean, of_spread = (_jacobian(around, each, usable) for each in (means, spreads))
            mean, spread = means[:, 0], spreads[:, 0]
            data = mean if expected else np.broadcast_to(self.observed, mean.shape)
            parts = (
                likelihood_scores(noise, data[:, at], self.ranges[at], mean[:, at], spread[:, at])
                for noise, at in self._parts
            )
            by_mean, in_mean, by_spread, in_spread = np.concatenate(list(parts), axis=-1)[
                :, :, None
            ]
            gradient = -(of_mean * by_mean + of_spread * by_spread).sum(axis=2)
            curvature = (of_mean * in_mean) @ of_mean.mT + (of_spread * in_spread) @ of_spread.mT
            reach = np.fmin(_reach(mean, of_mean), _reach(spread, of_spread))
        longest = np.maximum(np.abs(points), 0.1 * self.widths)
        steps = _STEP * np.fmin(np.maximum(reach, 0.01 * np.abs(points) + 1e-9 * longest), longest)
        return Slopes(_finite(gradient), _finite(curvature), steps)


def _jacobian(around: np.ndarray, values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """[point, parameter, observation] by central differences, or one-sided at an edge."""
    values = np.where(usable[..., None], values, values[:, :1])
    around = np.where(usable[..., None], around, around[:, :1])
    above, below = np.split(values[:, 1:], 2, axis=1)
    spans = np.subtract(*np.split(around[:, 1:], 2, axis=1)).diagonal(axis1=1, axis2=2)
    return _finite((above - below) / spans[..., None])


def _reach(values: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """How far each parameter must move to change the values by their own size."""
    sizes = np.linalg.norm(_finite(values), axis=1, keepdims=True)
    return np.asarray(sizes / np.linalg.norm(jacobian, axis=2))


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)
