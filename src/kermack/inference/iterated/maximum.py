"""The best of several searches, and its log-likelihood from filters that did not choose it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kermack.ensemble.pool import Pool
from kermack.inference import passes
from kermack.inference.cautions import ignored_settings
from kermack.inference.checkpoints import CheckpointFile
from kermack.inference.iterated.searches import Effort, Searches, SearchProgress
from kermack.inference.problem import Problem
from kermack.progress import advance, announce

HISTORIES = 500
# Filters at each search's end and then at the best, and their particles as multiples of a search's.
_TRIALS, _TRIAL_SIZE = 2, 2
_REPEATS, FINAL_SIZE = 5, 4
_TOO_UNSURE = 2.0  # a standard error
_AT_A_BOUND = 3.0  # a logit
_FAR_APART = 0.7  # of the prior's spread
_LOST = (
    "every search ended below the log-likelihood of its start, so the estimates are the starting "
    "values",
    "raise 'particles' or 'iterations', or narrow the priors",
)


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
    progress = checkpoint.restore(SearchProgress) or searches.start()
    while (done := len(progress.centres)) < effort.iterations:
        best = f", log-likelihood {progress.log_likelihoods[-1].max():,.1f}" if done else ""
        advance("Fitting", done, effort.iterations, f"iteration {done + 1}{best}")
        searches.iterate(progress, pool)
        checkpoint.keep(progress, at_once=done + 1 == effort.iterations)

    advance("Fitting", done, effort.iterations, "comparing the searches")
    ends = searches.ends(progress)
    points = searches.space.points(
        np.vstack([ends, ends.mean(axis=0), searches.start().swarms[0, 0]])
    )
    keys = progress.simulations + np.arange(len(points) * _TRIALS + _REPEATS)
    trials = passes.log_likelihoods(
        problem,
        pool,
        points.repeat(_TRIALS, axis=0),
        keys[_REPEATS:],
        _TRIAL_SIZE * effort.particles,
    ).reshape(-1, _TRIALS)
    scores = _log_mean(trials)
    announce(f"The searches ended at {', '.join(f'{score:,.1f}' for score in scores[:-2])}")
    if not (is_lost := _start_is_better(trials, scores)):
        scores[-1] = -np.inf
    point, repeated = points[scores.argmax()], points[[scores.argmax()] * _REPEATS]
    if np.isinf(scores.max()):
        tried = searches.space.points(progress.swarms[:, 0])
        raise passes.why_impossible(problem, pool, tried, effort.particles)
    traced = passes.trace(
        problem,
        pool,
        repeated,
        keys[:_REPEATS],
        FINAL_SIZE * effort.particles,
        HISTORIES // _REPEATS,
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
        [
            *ignored_settings(problem),
            *traced.warnings,
            *([_LOST] if is_lost else _doubts(searches, ends, scores[:-2], error)),
            *_on_bounds(searches, point),
        ],
    )


def _start_is_better(trials: np.ndarray, scores: np.ndarray) -> bool:
    """Whether the last point beats all the others by more than the filter's noise explains.

    With too few particles or passes, the jostling carries every search away from a good start.
    """
    best = trials[[int(scores[:-1].argmax()), -1]]
    noise = np.sqrt(best.var(axis=1, ddof=1).mean()) if np.isfinite(best).all() else 0.0
    return bool(scores[-1] > scores[:-1].max() + 1 + 3 * noise)


def _log_mean(estimates: np.ndarray) -> np.ndarray:
    """Along the last axis. It is the likelihood that a filter estimates without bias."""
    return np.asarray(np.logaddexp.reduce(estimates, axis=-1) - np.log(estimates.shape[-1]))


def _jackknife_error(estimates: np.ndarray) -> float:
    others = _log_mean(np.array([np.delete(estimates, k) for k in range(len(estimates))]))
    return float(others.std() * np.sqrt(len(others) - 1)) if np.isfinite(others).all() else np.inf


def _on_bounds(searches: Searches, point: np.ndarray) -> Iterator[tuple[str, str]]:
    priors, logits = searches.problem.priors, searches.space.positions(point[None])[0]
    for index in searches.space.between:
        name = priors.names[index]
        bound = priors.by_name[name].support[int(logits[index] > 0)]
        # A small value under a wide prior is near 0 without being held there.
        is_close = np.isclose(priors.by_name[name].value(point[index]), bound, rtol=0.05, atol=0)
        if abs(logits[index]) > _AT_A_BOUND and is_close:
            yield f"the estimate of {name!r} is at its bound, {bound:g}", "widen its prior"


def _doubts(
    searches: Searches, ends: np.ndarray, scores: np.ndarray, error: float
) -> Iterator[tuple[str, str]]:
    names = searches.problem.priors.names
    noise = error * np.sqrt(2 * _REPEATS * FINAL_SIZE / (_TRIALS * _TRIAL_SIZE))  # of a difference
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
