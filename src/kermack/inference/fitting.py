"""From a scenario and keywords to a Fit."""

from collections.abc import Mapping
from typing import Any

from kermack.ensemble.memory import bytes_a_run, check_fits
from kermack.ensemble.pool import Pool, open_pool
from kermack.ensemble.simulate import with_seed
from kermack.errors import warn
from kermack.inference.abc.checkpoints import Checkpoint
from kermack.inference.abc.distances import Distance
from kermack.inference.abc.proposals import Calibration
from kermack.inference.abc.rejection import run_rejection
from kermack.inference.abc.smc import run_smc
from kermack.inference.assembly import from_chains, from_maximum, from_optimum, from_posterior
from kermack.inference.checkpoints import CheckpointFile, open_saved
from kermack.inference.filtering.single import filter_bytes
from kermack.inference.fitted import BaseFit
from kermack.inference.iterated.maximum import HISTORIES, maximise
from kermack.inference.iterated.searches import Effort
from kermack.inference.mcmc.posterior import run_chains, usual_budget
from kermack.inference.observation.columns import Column
from kermack.inference.optimise.optimum import find_optimum, without_noise_parameters
from kermack.inference.problem import Problem
from kermack.inference.setup import build_problem
from kermack.inference.spec import (
    DRAWS,
    FIT_KEYS,
    checkpoint_path,
    count_of,
    method_of,
    read_sampler,
    with_options,
)
from kermack.readers.nodes import Node
from kermack.scenario.scenario import Scenario

Fields = Mapping[str, Node]

_COPIES = 6  # of the particles' series: two generations, the draws, predictions and their workings


def fit(
    scenario: Scenario,
    options: Mapping[str, Any],
    scheduler: Any = None,
    columns: list[Column] | None = None,
) -> BaseFit:
    """`options` holds keys of the `fit` section, and `checkpoint`, which the quick fits ignore."""
    path = checkpoint_path(options.get("checkpoint"))
    scenario = with_options(scenario, {k: v for k, v in options.items() if k != "checkpoint"})
    if method_of(scenario.section("fit").fields(FIT_KEYS)).is_sampled:
        fitted = _sample(scenario, path, scheduler, columns)
    else:
        fitted = _optimise(scenario, scheduler, columns)
    for warning in fitted.warnings:
        warn(warning)
    return fitted


def _optimise(scenario: Scenario, scheduler: Any, columns: list[Column] | None) -> BaseFit:
    problem = build_problem(with_seed(scenario), columns)
    with open_pool(scenario.settings.workers, scheduler) as pool:
        if not problem.method.uses_noise:
            problem = without_noise_parameters(problem, pool)
        return from_optimum(problem, find_optimum(problem, pool), pool)


def _sample(
    scenario: Scenario, path: str | None, scheduler: Any, columns: list[Column] | None
) -> BaseFit:
    saved = open_saved(path)
    if saved is not None and scenario.settings.seed is None:
        scenario = scenario.replace(seed=int(saved.attrs["seed"]))
    problem = build_problem(with_seed(scenario), columns)
    method = problem.method
    run = _by_abc if method.is_abc else _by_chains if method.gives_posterior else _by_searches
    with open_pool(scenario.settings.workers, scheduler) as pool:
        return run(problem, scenario.section("fit").fields(FIT_KEYS), pool, path, saved)


def _by_abc(problem: Problem, fields: Fields, pool: Pool, path: str | None, saved: Any) -> BaseFit:
    sampler = read_sampler(fields)
    check_fits(problem.plan, _COPIES * sampler.particles * problem.observer.data.values.nbytes)
    calibration = Calibration(problem, Distance(sampler.distance, problem.observer))
    checkpoint = Checkpoint(path, saved, calibration, sampler)
    run = run_smc if "generations" in problem.method.keys else run_rejection
    return from_posterior(calibration, run(calibration, sampler, pool, checkpoint), pool)


def _by_chains(
    problem: Problem, fields: Fields, pool: Pool, path: str | None, saved: Any
) -> BaseFit:
    draws = count_of(fields, "draws", DRAWS)
    particles = count_of(fields, "particles", 0) if problem.method.filters else 0
    budget = count_of(fields, "simulations", usual_budget(problem, draws))
    _check_memory(problem, draws, particles)
    checkpoint = CheckpointFile(path, saved, problem, {"draws": draws, "particles": particles})
    return from_chains(
        problem, run_chains(problem, pool, draws, particles, budget, checkpoint), pool
    )


def _by_searches(
    problem: Problem, fields: Fields, pool: Pool, path: str | None, saved: Any
) -> BaseFit:
    effort = Effort(**{key: count_of(fields, key, n) for key, n in Effort()._asdict().items()})
    _check_memory(problem, HISTORIES, 4 * effort.particles)
    checkpoint = CheckpointFile(path, saved, problem, effort._asdict())
    return from_maximum(problem, maximise(problem, pool, effort, checkpoint))


def _check_memory(problem: Problem, draws: int, particles: int) -> None:
    a_run = bytes_a_run(problem.plan, problem.settings)
    a_draw = _COPIES * problem.observer.data.values.nbytes + 2 * a_run * problem.method.filters
    check_fits(problem.plan, draws * a_draw + filter_bytes(problem, particles))
