"""Passes of the particle filter at many points of a fit, shared out over a pool."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kermack.ensemble.pool import Pool
from kermack.errors import ScenarioError
from kermack.inference.filtering.filter import Filtered, ParticleFilter
from kermack.inference.filtering.histories import Histories
from kermack.inference.filtering.single import filter_bytes, troubles
from kermack.inference.problem import Problem
from kermack.progress import advance

# Particles in one task: enough to hide Python's share of a step, and few enough for the cache.
_FEWEST_AT_ONCE, _MOST_AT_ONCE = 2**12, 2**14
_BATCH_BYTES = 2**28


class _Task(NamedTuple):
    points: np.ndarray
    keys: np.ndarray
    particles: int
    histories: int = 0  # from each filter
    stops: bool = True


class _Outcome(NamedTuple):
    log_likelihoods: np.ndarray
    filtered: Filtered | None  # of the points that the model can take
    histories: Histories | None


class Traced(NamedTuple):
    log_likelihoods: np.ndarray
    histories: Histories  # so many from each filter in turn
    ess: np.ndarray  # by time: the filters' median
    warnings: list[tuple[str, str]]


def log_likelihoods(
    problem: Problem, pool: Pool, points: np.ndarray, keys: np.ndarray, particles: int
) -> np.ndarray:
    """A filter's estimate at each point; -inf where the model cannot take it."""
    outcomes = _outcomes(problem, pool, _Task(points, keys, particles))
    return np.concatenate([outcome.log_likelihoods for outcome in outcomes])


def trace(
    problem: Problem, pool: Pool, points: np.ndarray, keys: np.ndarray, particles: int, each: int
) -> Traced:
    """The same filters with histories, at points that the model can take."""
    estimates, histories, sizes, fault = list[float](), [], [], None
    for outcome in _outcomes(problem, pool, _Task(points, keys, particles, each, stops=False)):
        assert outcome.filtered
        if outcome.histories is None:
            raise _as_error(problem, outcome.filtered, particles)
        estimates.extend(outcome.log_likelihoods)
        histories.append(outcome.histories)
        sizes.append(outcome.filtered.ess)
        fault = fault or outcome.filtered.fault
        advance("Tracing histories", len(estimates), len(points))
    ess = np.median(np.concatenate(sizes), axis=0)
    nothing = np.zeros((1, len(ess), 1))
    typical = Filtered(nothing, ess[None, :, None], nothing, fault)
    warnings = list(troubles(problem, typical, particles))
    return Traced(np.array(estimates), Histories.joined(histories), ess, warnings)


def why_impossible(
    problem: Problem, pool: Pool, points: np.ndarray, particles: int
) -> ScenarioError:
    """Where the filter that comes nearest, among those at these points, fails."""
    task = _Task(points, np.arange(len(points)), particles, stops=False)
    ((_, found, _),) = pool.map(_filter, problem, [task])
    assert found
    best = np.isinf(found.terms).sum(axis=(1, 2)).argmin(keepdims=True)
    terms, is_hopeless = found.terms[best], np.isinf(found.terms).all(axis=0)
    if is_hopeless.any():  # what another filter could give is not to blame
        terms = np.where(is_hopeless, terms, 0.0)
    nearest = Filtered(terms, found.ess_by_block[best], found.culprits[best], found.fault)
    return _as_error(problem, nearest, particles)


def _as_error(problem: Problem, filtered: Filtered, particles: int) -> ScenarioError:
    seldom = "the filter seldom has a particle that can give the data", "use more particles"
    cause, remedy = next(troubles(problem, filtered, particles), seldom)
    return problem.plan.scenario.section("fit").error(f"the fit cannot go on: {cause}", remedy)


def _outcomes(problem: Problem, pool: Pool, whole: _Task) -> Iterator[_Outcome]:
    count = len(whole.points)
    particles = np.clip(count * whole.particles // pool.workers, _FEWEST_AT_ONCE, _MOST_AT_ONCE)
    particles = min(particles, _BATCH_BYTES // filter_bytes(problem, 1))
    parts = np.array_split(np.arange(count), min(count, -(-count * whole.particles // particles)))
    tasks = (whole._replace(points=whole.points[rows], keys=whole.keys[rows]) for rows in parts)
    return pool.map(_filter, problem, tasks)


def _filter(problem: Problem, task: _Task, cancel: np.ndarray) -> _Outcome:
    estimates = np.full(len(task.points), -np.inf)
    valid, inputs = problem.bind_valid(problem.values(task.points))
    if inputs is None:
        return _Outcome(estimates, None, None)
    filters = ParticleFilter(
        problem, inputs, task.particles, task.keys[valid], cancel, task.histories > 0, task.stops
    )
    filtered = filters.finish()
    estimates[valid] = filtered.log_likelihood
    is_traced = task.histories and filters.index == len(problem.observer.data.times)
    return _Outcome(estimates, filtered, filters.histories(task.histories) if is_traced else None)
