"""A fit's posterior by Markov chains: its likelihood, its budget and its checkpoint."""

from functools import partial

import numpy as np

from kermack.engines.catalogue import MEAN_FIELD, capabilities_of
from kermack.ensemble.pool import Pool
from kermack.errors import ScenarioError, warn
from kermack.inference import passes
from kermack.inference.checkpoints import CheckpointFile
from kermack.inference.mcmc.sampler import NothingPossible, Sample, sample
from kermack.inference.mcmc.target import SamplerProgress, Target
from kermack.inference.observation.data import moment
from kermack.inference.problem import Problem, predict, predictions

_RUNS_A_PARAMETER, _PASSES_A_PARAMETER = 100_000, 30_000
_A_DRAW = 20
_FIRST_PARTICLES = 64
_PROBES, _NOTABLE_SHARE = 128, 0.01
_FEWEST_PROBES, _PROBING_PARTICLES = 8, 2**13


def usual_budget(problem: Problem, draws: int) -> int:
    each = _PASSES_A_PARAMETER if problem.method.filters else _RUNS_A_PARAMETER
    return each * len(problem.priors) + _A_DRAW * draws


def run_chains(
    problem: Problem,
    pool: Pool,
    draws: int,
    particles: int,
    budget: int,
    checkpoint: CheckpointFile,
) -> Sample:
    """A filter's `particles` are chosen if they are 0."""
    filters = problem.method.filters
    if not filters:
        _warn_of_chance(problem)
    progress = checkpoint.restore(SamplerProgress) or SamplerProgress(
        particles or _FIRST_PARTICLES * filters
    )
    likelihood = partial(passes.log_likelihoods if filters else _solved, problem, pool)
    target = Target(problem.priors, likelihood, problem.seed, progress, filters and not particles)
    try:
        found = sample(target, draws, budget, partial(checkpoint.keep, progress))
    except NothingPossible:
        if filters:
            points = problem.priors.low_discrepancy_points(_PROBES)
            valid = problem.bind_valid(problem.values(points))[0]
            valid = valid[: max(_FEWEST_PROBES, _PROBING_PARTICLES // progress.particles)]
            raise passes.why_impossible(problem, pool, points[valid], progress.particles) from None
        raise _why_impossible(problem, pool) from None
    if not filters:
        found.warnings.extend(_faults(problem, pool))
    return found


def _solved(
    problem: Problem, pool: Pool, points: np.ndarray, keys: np.ndarray, particles: int
) -> np.ndarray:
    batches = predictions(problem, pool, problem.values(points))
    terms = (problem.observer.log_likelihoods(each.means, each.spreads) for each in batches)
    return np.concatenate([each.sum(axis=(1, 2)) for each in terms])


def _warn_of_chance(problem: Problem) -> None:
    scenario = problem.plan.scenario
    engine, cause = scenario.settings.engine, f"{problem.method} fits the ODE, and leaves out"
    if engine and capabilities_of(engine).has_chance:
        warn(
            f"{cause} the chance in {engine!r}, so its intervals may be too narrow",
            f"use the method 'pmcmc' to fit with it, or the engine {MEAN_FIELD!r} to do without",
            scenario.settings.given["engine"].place,
        )
    elif any(transition.noise is not None for transition in problem.plan.transitions):
        warn(
            f"{cause} the transitions' noise, so its intervals may be too narrow",
            "use the method 'pmcmc'",
            scenario.section("model").place,
        )


def _faults(problem: Problem, pool: Pool) -> list[tuple[str, str]]:
    """A run that fails counts as impossible, which cuts the prior."""
    values = problem.values(problem.priors.low_discrepancy_points(_PROBES))
    found, valid = predict(problem, pool, values), problem.bind_valid(values)[0]
    share = np.isnan(found.means[valid]).all(axis=(1, 2)).sum() / _PROBES
    if not found.fault or share <= _NOTABLE_SHARE:
        return []
    cause = f"about {share:.0%} of the prior gives runs that fail ({found.fault.cause})"
    return [(f"{cause}, and that part is cut off", found.fault.remedy)]


def _why_impossible(problem: Problem, pool: Pool) -> ScenarioError:
    found = predict(problem, pool, problem.values(problem.priors.low_discrepancy_points(_PROBES)))
    if found.fault and np.isnan(found.means).all():
        return found.fault
    data = problem.observer.data
    failures = np.isinf(problem.observer.log_likelihoods(found.means, found.spreads)).sum(axis=0)
    time, series = np.unravel_index(failures.argmax(), failures.shape)
    when = moment(data.times[time], problem.settings.calendar)
    return problem.plan.scenario.section("fit").error(
        f"no draw from the priors can give {problem.observer.series[series].name!r} = "
        f"{data.values[time, series]:.10g} at {when}",
        "check that value, or allow for it with wider priors, wider noise or imported cases",
    )
