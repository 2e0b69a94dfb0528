"""Least squares and maximum likelihood: the best point, its intervals, and warnings about it."""

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np

from kermack.ensemble.pool import Pool
from kermack.errors import ScenarioError
from kermack.inference.cautions import ignored_settings, only_in_noise
from kermack.inference.optimise.importance_sampling import plausible_points
from kermack.inference.optimise.objective import Objective
from kermack.inference.optimise.profiles import Z_95, profile_intervals
from kermack.inference.optimise.reach import limit_search, lowest_point, runs_off
from kermack.inference.priors import Priors
from kermack.inference.problem import Problem
from kermack.plan.evaluation import compute_constant

_SCREENED = 256  # points of the prior from which the starts are picked
_PRECISION = {"least-squares": 1e-11, "likelihood": 1e-8}
_RESTARTS = 5
_SINGULAR = 1e7  # times a variance is inflated by the other parameters
_ENTANGLED = 0.999  # a correlation


@dataclass(frozen=True, eq=False)
class Optimum:
    """Points are in the priors' coordinates."""

    point: np.ndarray
    ends: np.ndarray  # [side, parameter] of the 95% intervals
    loss: float
    draws: np.ndarray  # in proportion to the likelihood, within the bounds
    residual_sd: float | None  # for least squares
    evaluations: int
    warnings: list[tuple[str, str]]  # causes and remedies


def find_optimum(problem: Problem, pool: Pool) -> Optimum:
    objective = Objective(problem, pool)
    starts = limit_search(objective, _starts(objective))
    for _ in range(_RESTARTS):
        point, loss, has_settled = lowest_point(objective, starts, _PRECISION[problem.method.name])
        shape = _Shape(objective, point, loss)
        if objective.is_squares:
            ends = shape.asymptotic_ends()
            break
        ends, better = profile_intervals(objective, shape.point, shape.loss, shape.covariance)
        if better is None:
            break
        starts = better[None]
    else:
        has_settled = False
    warnings = ignored_settings(problem) + shape.warnings(ends)
    ends = np.where(ends == (objective.low, objective.high), problem.priors.bounds(), ends)
    if not has_settled:
        cause = "the search had not settled"
        warnings.append((cause, "narrow the priors, or start the parameters nearer the answer"))
    sd = np.sqrt(shape.variance) if objective.is_squares else None
    is_vague = 2 * Z_95 * shape.errors > objective.widths
    draws = plausible_points(
        objective, shape.point, shape.root, shape.variance, shape.is_idle, is_vague
    )
    return Optimum(shape.point, ends, shape.loss, draws, sd, objective.evaluations, warnings)


def without_noise_parameters(problem: Problem, pool: Pool) -> Problem:
    """Least squares ignores the noise, so it leaves out parameters that affect nothing else."""
    dropped = only_in_noise(problem, pool)
    kept = {name: prior for name, prior in problem.priors.by_name.items() if name not in dropped}
    return dataclasses.replace(problem, priors=Priors(kept)) if kept else problem


def _starts(objective: Objective) -> np.ndarray:
    """The scenario's own values, the best of an even cover of the priors, and some of the rest."""
    problem = objective.problem
    cover = problem.priors.low_discrepancy_points(_SCREENED)
    points = np.clip(np.vstack([as_written(problem), cover]), objective.low, objective.high)
    losses = objective.losses(points)
    possible = np.flatnonzero(np.isfinite(losses))
    if not len(possible):
        raise objective.fault or ScenarioError(
            "no parameters that were tried give the data a finite score",
            "check that every observation's value, and its noise, can be worked out",
            problem.plan.scenario.section("fit").place,
        )
    count = min(2 + len(problem.priors), 8)
    lowest = possible[np.argsort(losses[possible], kind="stable")]
    return np.asarray(points[np.union1d(possible[:count], lowest[:count])])


def as_written(problem: Problem) -> np.ndarray:
    plan = problem.plan
    constants: dict[str, np.ndarray] = {}
    for name, tree in plan.constants.items():
        constants[name] = compute_constant(tree, constants, plan.group_count)
    with np.errstate(invalid="ignore"):
        written = [p.coordinate(constants[n][0, 0]) for n, p in problem.priors.by_name.items()]
    return np.nan_to_num(written)


class _Shape:
    """The objective around its lowest point."""

    def __init__(self, objective: Objective, point: np.ndarray, loss: float) -> None:
        self.objective, self.point, self.loss = objective, point, loss
        self.names = objective.problem.priors.names
        self.freedom = len(objective.observed) - len(point)
        self.variance = 2 * loss / max(self.freedom, 1) if objective.is_squares else 1.0
        steps = objective.slopes(point[None], objective.first_steps(point[None])).steps
        information = objective.slopes(point[None], steps, expected=True).curvature[0]
        stiffness = information.diagonal() * objective.widths**2
        self.is_idle = stiffness <= 1e-18 * stiffness.max()
        scale = np.where(self.is_idle, 1, information.diagonal()) ** -0.5
        correlation = information * np.outer(scale * ~self.is_idle, scale * ~self.is_idle)
        sizes, axes = np.linalg.eigh(correlation + np.diag(self.is_idle))
        self.inflation = (axes / np.maximum(sizes, 1e-14)) @ axes.T
        self.is_singular = self.inflation.diagonal() > _SINGULAR
        # Where the data leave a direction free, the priors' widths stand in for a variance.
        scale *= np.sqrt(self.variance)
        scale = np.where(
            self.is_idle, objective.widths, np.maximum(scale, 1e-12 * objective.widths)
        )
        sizes, axes = np.linalg.eigh(correlation + np.diag((scale / objective.widths) ** 2))
        self.root = scale[:, None] * axes / np.sqrt(np.maximum(sizes, 1e-14))
        self.covariance = self.root @ self.root.T
        self.errors = scale * np.sqrt(self.inflation.diagonal())

    def asymptotic_ends(self) -> np.ndarray:
        from scipy.special import stdtrit

        is_free = self.is_idle | self.is_singular | (self.freedom < 1)
        half = np.where(is_free, np.inf, stdtrit(max(self.freedom, 1), 0.975) * self.errors)
        ends = self.point + np.array([[-1], [1]]) * half
        return np.clip(ends, self.objective.low, self.objective.high)

    def warnings(self, ends: np.ndarray) -> list[tuple[str, str]]:
        warnings = []
        if self.freedom < self.objective.is_squares:
            count = len(self.objective.observed)
            cause = f"{count} observation(s) are too few for {len(self.names)} parameter(s)"
            warnings.append((cause, "fit fewer, or add data"))
        for name in itertools.compress(self.names, self.is_idle):
            cause = f"the data say nothing about {name!r}, which changes no observation"
            warnings.append((cause, "fix its value, or observe something that it affects"))
        if tangled := [repr(self.names[k]) for k in self._entangled(ends)]:
            cause = f"the data cannot tell {', '.join(tangled[:-1])} and {tangled[-1]} apart"
            warnings.append((cause, "fix one of them, or observe another series"))
        for side, k in np.argwhere(runs_off(self.objective, self.point)):
            limit = self.objective.problem.priors.by_name[self.names[k]].support[side]
            cause = f"the estimate of {self.names[k]!r} runs off towards {limit:g}"
            warnings.append((cause, "fix its value, or use the method 'mcmc'"))
        return warnings + self._on_bounds()

    def _entangled(self, ends: np.ndarray) -> np.ndarray:
        """Parameters that make up for each other wholly, or nearly and have wide intervals."""
        sizes = np.sqrt(self.inflation.diagonal())
        tied = np.abs(self.inflation / np.outer(sizes, sizes)) - np.eye(len(sizes)) > _ENTANGLED
        low, high = np.array(list(self.objective.problem.values(ends).values())).T
        reaches_bound = (ends[0] <= self.objective.low) | (ends[1] >= self.objective.high)
        is_wide = reaches_bound | (high - low > 0.25 * np.abs(high + low))
        tied &= is_wide | is_wide[:, None]
        found = np.flatnonzero(tied.any(axis=1) | self.is_singular)
        return found if len(found) > 1 else found[:0]

    def _on_bounds(self) -> list[tuple[str, str]]:
        warnings = []
        priors = self.objective.problem.priors.by_name
        for (name, prior), at, is_idle in zip(
            priors.items(), self.point, self.is_idle, strict=True
        ):
            value, median = prior.value(np.append(at, prior.quantile(np.array([0.5]))))
            for side, bound in zip(("lower", "upper"), prior.support, strict=True):
                near = 1e-9 * abs(bound if bound else median)
                if not is_idle and np.isfinite(bound) and abs(value - bound) <= near:
                    cause = f"the estimate of {name!r} sits on its {side} bound, {bound:g}"
                    warnings.append((cause, "widen its prior, or fix its value"))
        return warnings
