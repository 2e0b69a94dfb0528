"""From a scenario and keywords to a Fit."""

from collections.abc import Mapping
from typing import Any

from kermack.ensemble.memory import check_fits
from kermack.ensemble.pool import open_pool
from kermack.ensemble.simulate import with_seed
from kermack.errors import warn
from kermack.inference.abc.checkpoints import Checkpoint
from kermack.inference.abc.distances import Distance
from kermack.inference.abc.proposals import Calibration
from kermack.inference.abc.rejection import run_rejection
from kermack.inference.abc.smc import run_smc
from kermack.inference.assembly import from_optimum, from_posterior
from kermack.inference.checkpoints import open_saved
from kermack.inference.fitted import BaseFit
from kermack.inference.observation.columns import Column
from kermack.inference.optimise.optimum import find_optimum, without_noise_parameters
from kermack.inference.setup import build_problem
from kermack.inference.spec import (
    FIT_KEYS,
    NOISE_KEYS,
    checkpoint_path,
    method_of,
    names_observed,
    read_sampler,
    with_options,
)
from kermack.scenario.scenario import Scenario

_COPIES = 6  # of the particles' series: two generations, the draws, predictions and their workings


def fit(
    scenario: Scenario,
    options: Mapping[str, Any],
    scheduler: Any = None,
    columns: list[Column] | None = None,
) -> BaseFit:
    """`options` holds keys of the `fit` section, and `checkpoint`, which only ABC uses."""
    path = checkpoint_path(options.get("checkpoint"))
    scenario = with_options(scenario, {k: v for k, v in options.items() if k != "checkpoint"})
    if method_of(scenario.section("fit").fields(FIT_KEYS)).is_abc:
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
            observe = scenario.section("fit").value["observe"]
            in_noise = names_observed(observe, NOISE_KEYS)
            problem = without_noise_parameters(problem, pool, in_noise)
        return from_optimum(problem, find_optimum(problem, pool), pool)


def _sample(
    scenario: Scenario, path: str | None, scheduler: Any, columns: list[Column] | None
) -> BaseFit:
    sampler, saved = read_sampler(scenario.section("fit").fields(FIT_KEYS)), open_saved(path)
    if saved is not None and scenario.settings.seed is None:
        scenario = scenario.replace(seed=int(saved.attrs["seed"]))
    problem = build_problem(with_seed(scenario), columns)
    check_fits(problem.plan, _COPIES * sampler.particles * problem.observer.data.values.nbytes)
    calibration = Calibration(problem, Distance(sampler.distance, problem.observer))
    checkpoint = Checkpoint(path, saved, calibration, sampler)
    run = run_smc if "generations" in problem.method.keys else run_rejection
    with open_pool(scenario.settings.workers, scheduler) as pool:
        return from_posterior(calibration, run(calibration, sampler, pool, checkpoint), pool)
