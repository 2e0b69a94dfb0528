"""Runs that carry a fit's uncertainty, under the scenario or its alternatives."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from kermack.comparison.alternatives import BASELINE, baseline_name, bind_alternative_runs, expand
from kermack.comparison.compare import compare
from kermack.comparison.comparison import BaseComparison
from kermack.comparison.sensitivity import BaseSensitivity, sensitivity
from kermack.engines.registry import inputs_for
from kermack.ensemble.memory import bytes_kept, check_fits
from kermack.ensemble.simulate import Run, run_prepared, simulate_inputs
from kermack.errors import ScenarioError
from kermack.inference.filtering.carrying import run_on
from kermack.inference.filtering.histories import Histories
from kermack.inference.fitted import BaseFit, groups_of
from kermack.inference.methods import METHODS
from kermack.plan.build import build_plan
from kermack.readers.nodes import from_python
from kermack.results.result import BaseResult
from kermack.scenario.parameters import whole_name
from kermack.scenario.scenario import Scenario


def project(
    fit: BaseFit, changes: Mapping[str, Any], alternative: str | None, scheduler: Any
) -> BaseResult:
    scenario, draws = _with_draws(fit, changes)
    named = expand(scenario, one_engine=True)
    named[baseline_name(scenario)] = named[BASELINE]
    name = from_python(alternative or BASELINE, "alternative").choice(named, "alternative")
    inputs = bind_alternative_runs(named[BASELINE], named[name], draws)
    return simulate_inputs(inputs, scheduler, _way_to_run(fit, scenario.settings.runs))


def compare_projections(
    fit: BaseFit, changes: Mapping[str, Any], engines: Any, scheduler: Any
) -> BaseComparison:
    scenario, draws = _with_draws(fit, changes)
    return compare(scenario, engines, scheduler, draws, _way_to_run(fit, scenario.settings.runs))


def _way_to_run(fit: BaseFit, runs: int) -> Run:
    """From time 0, or after a filter from where its histories end."""
    if (stored := groups_of(fit).get("histories")) is None:
        return run_prepared
    draws = fit.projection_draws(runs)
    filtered = inputs_for(build_plan(fit.scenario, draws), draws)
    return partial(run_on, Histories.from_dataset(stored), filtered)


def sensitivity_of_projections(
    fit: BaseFit, changes: Mapping[str, Any], runs: int, scheduler: Any
) -> BaseSensitivity:
    if METHODS[fit.method].filters:
        raise ScenarioError(
            f"the runs of a fit by {fit.method} carry on from its filtered states, which a "
            "sensitivity analysis cannot vary apart from its parameters",
            "analyse `fitted.scenario`, which has the estimates and runs from time 0",
        )
    scenario, draws = _with_draws(fit, changes)
    return sensitivity(scenario, runs, scheduler, draws)


def _with_draws(fit: BaseFit, changes: Mapping[str, Any]) -> tuple[Scenario, dict[str, np.ndarray]]:
    """The changed scenario, and draws of the fitted parameters that the changes leave alone."""
    given = {key: value for key, value in changes.items() if value is not None}
    scenario = fit.scenario.replace(**given)
    if scenario.settings.given.get("runs") is fit.scenario.settings.given.get("runs"):
        scenario = scenario.replace(runs=groups_of(fit)["draws"].sizes["draw"])
    free = [
        name
        for name in fit.estimates
        if scenario.parameter_nodes.get(key := whole_name(name))
        is fit.scenario.parameter_nodes[key]
    ]
    plan, runs = build_plan(scenario, free), scenario.settings.runs
    check_fits(plan, bytes_kept(plan, scenario.settings, runs))
    draws = fit.projection_draws(runs)
    return scenario, {name: draws[name] for name in free}
