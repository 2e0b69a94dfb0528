"""The best of several searches, and its log-likelihood from filters that did not choose it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kermack.ensemble.pool import Pool
from kermack.inference import passes
from kermack.inference.checkpoints import CheckpointFile
from kermack.inference.iterated.searches import Effort, Progress, Searches
from kermack.inference.problem import Problem
from kermack.progress import advance, announce

HISTORIES = 500
_TRIALS, _REPEATS = 4, 10  # filters at each search's end, and at the best
_SETTLED_SHARE = 0.3  # of the iterations, over which a search's centre is averaged
_TOO_UNSURE = 2.0  # a standard error
_FAR_APART = 0.7  # of the prior's spread


@dataclass(frozen=True, eq=False)
class Maximum:
    point: np.ndarray
    log_likelihood: float
    error: float
    traced: passes.Traced
    particles: int
    simulations: int
    paths: np.ndarray  # each search's point [iteration, search, parameter]
    climbs: np.ndarray  # and its log-likelihood, while jostled
    warnings: list[tuple[str, str]]


def maximise(problem: Problem, pool: Pool, effort: Effort, checkpoint: CheckpointFile) -> Maximum:
    searches = Searches(problem, effort)
    progress = checkpoint.restore(Progress) or searches.start()
    while (done := len(progress.centres)) < effort.iterations:
        best = f", log-likelihood {progress.log_likelihoods[-1].max():,.1f}" if done else ""
        advance("Fitting", done, effort.iterations, f"iteration {done + 1}{best}")
        searches.iterate(progress, pool)
        checkpoint.keep(progress, at_once=done + 1 == effort.iterations)

    advance("Fitting", done, effort.iterations, "comparing the searches")
    ends = progress.centres[-int(np.ceil(_SETTLED_SHARE * done)) :].mean(axis=0)
    points = searches.space.points(np.vstack([ends, ends.mean(axis=0)]))
    keys = progress.simulations + np.arange(len(points) * _TRIALS + _REPEATS)
    trials = passes.log_likelihoods(
        problem, pool, points.repeat(_TRIALS, axis=0), keys[_REPEATS:], effort.particles
    ).reshape(-1, _TRIALS)
    scores = _log_mean(trials)
    announce(f"The searches ended at {', '.join(f'{score:,.1f}' for score in scores[:-1])}")
    point, repeated = points[scores.argmax()], points[[scores.argmax()] * _REPEATS]
    if np.isinf(scores.max()):
        tried = searches.space.points(progress.swarms[:, 0])
        raise passes.why_impossible(problem, pool, tried, effort.particles)
    traced = passes.trace(
        problem, pool, repeated, keys[:_REPEATS], effort.particles, HISTORIES // _REPEATS
    )
    if np.isinf(estimate := float(_log_mean(traced.log_likelihoods))):
        raise passes.why_impossible(problem, pool, repeated, effort.particles)
    error = _jackknife_error(traced.log_likelihoods)
    paths = searches.space.points(np.concatenate(progress.centres)).reshape(progress.centres.shape)
    return Maximum(
        point,
        estimate,
        error,
        traced,
        effort.particles,
        progress.simulations + len(keys),
        paths,
        progress.log_likelihoods,
        [*traced.warnings, *_doubts(searches, ends, scores[:-1], error)],
    )


def _log_mean(estimates: np.ndarray) -> np.ndarray:
    """Along the last axis. It is the likelihood that a filter estimates without bias."""
    return np.asarray(np.logaddexp.reduce(estimates, axis=-1) - np.log(estimates.shape[-1]))


def _jackknife_error(estimates: np.ndarray) -> float:
    others = _log_mean(np.array([np.delete(estimates, k) for k in range(len(estimates))]))
    return float(others.std() * np.sqrt(len(others) - 1)) if np.isfinite(others).all() else np.inf


def _doubts(
    searches: Searches, ends: np.ndarray, scores: np.ndarray, error: float
) -> Iterator[tuple[str, str]]:
    names, noise = searches.problem.priors.names, error * np.sqrt(2 * _REPEATS / _TRIALS)
    if error > _TOO_UNSURE:
        yield f"the log-likelihood has a standard error of {error:.1f}", "raise 'particles'"
        return
    behind = scores.max() - scores
    if len(scores) > 1 and (gap := np.sort(behind)[1]) > 1 + len(names) / 2 + 3 * noise:
        yield (
            f"no other search came within {gap:.1f} of the best log-likelihood, so it may not be "
            "the maximum",
            "raise 'iterations' or 'searches', or narrow the priors",
        )
    ranges = np.ptp(ends[behind <= 1 + noise], axis=0) / searches.spreads
    if loose := [name for name, size in zip(names, ranges, strict=True) if size > _FAR_APART]:
        yield (
            f"searches that fit equally well are far apart in {', '.join(loose)}, so the data "
            "say little about where the maximum is",
            "fix what is known, or use the method 'pmcmc' to see the uncertainty",
        )
