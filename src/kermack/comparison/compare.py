"""Runs a scenario's alternatives, or several engines, on the same seed."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from kermack import progress
from kermack.comparison.alternatives import (
    BASELINE,
    Sweep,
    baseline_name,
    bind_alternative,
    bind_alternative_runs,
    named_alternatives,
    on_one_engine,
)
from kermack.comparison.comparison import BaseComparison, references_of
from kermack.comparison.endings import Ending, endings_of, warn_of_running
from kermack.engines.catalogue import capabilities_of, settings_of
from kermack.engines.protocol import Runner
from kermack.engines.registry import inputs_for, prepare
from kermack.ensemble.draws import RunInputs, typical
from kermack.ensemble.memory import check_fits
from kermack.ensemble.pool import open_pool
from kermack.ensemble.simulate import Run, bytes_needed, run_prepared, with_seed
from kermack.errors import KermackWarning, ScenarioError
from kermack.plan.build import build_plan
from kermack.plan.inputs import Inputs
from kermack.results.result import each_run
from kermack.scenario.scenario import Scenario


def compare(
    scenario: Scenario,
    engines: Sequence[str] | None = None,
    scheduler: Any = None,
    draws: Mapping[str, np.ndarray] | None = None,
    run: Run = run_prepared,
) -> BaseComparison:
    """With `draws`, run k of every alternative takes the kth value of each parameter."""
    scenario = with_seed(scenario)
    if engines is None:
        named, sweep = on_one_engine(scenario)
        baseline = named[BASELINE]
        named = {baseline_name(scenario) if k == BASELINE else k: v for k, v in named.items()}
    else:
        baseline = named_alternatives(scenario)[BASELINE]
        named, sweep = _on_engines(baseline, engines), Sweep({})
    if engines is None and len(named) == 1 and not sweep.axes:
        raise scenario.root.error(
            "there is nothing to compare the scenario with",
            "add 'alternatives' or a 'sweep', or name several engines",
        )
    for name in named.keys() & set(sweep.names):
        raise scenario.section("sweep").error(
            f"the sweep makes a second {name!r}", "rename the alternative"
        )
    jobs = {name: bind_alternative_runs(baseline, other, draws) for name, other in named.items()}
    swept = None if draws else _sweep_as_rows(baseline, sweep)
    if swept is None:
        for point, name in enumerate(sweep.names):
            progress.advance("Preparing", point + 1, len(sweep))
            jobs[name] = bind_alternative_runs(baseline, sweep.at(baseline, point), draws)
    every_job: list[RunInputs] = [*jobs.values(), *([swept] if swept else [])]
    check_fits(every_job[0].plan, sum(map(bytes_needed, every_job)))
    prepared = prepare_with_one_step({name: typical(job) for name, job in jobs.items()})
    results, endings = {}, dict[str, Ending]()
    with open_pool(baseline.settings.workers, scheduler) as pool:
        for name, (runner, recorded) in prepared.items():
            results[name] = run(jobs[name], runner, pool, scenario=recorded)
            endings[name] = endings_of(results[name], typical(jobs[name]))[0]
            progress.advance("Comparing", len(results), len(jobs), name)
        if swept:
            whole = run_prepared(swept, prepare(swept), pool, task="Sweeping")
            points = each_run(whole, partial(sweep.at, swept.plan.scenario))
            results |= zip(sweep.names, points, strict=True)
            endings |= zip(sweep.names, endings_of(whole, swept, apart=True), strict=True)
    axes = {path: [value.plain() for value in values] for path, values in sweep.axes.items()}
    is_unfitted = draws is None and scenario.section("fit").value is not None
    comparison = BaseComparison(
        scenario.name, results, axes, engines is not None, endings, is_unfitted
    )
    if engines is None and Ending.RUNNING in endings.values():
        paired = {name for pair in references_of(comparison).items() for name in pair}
        warn_of_running(results, {name: end for name, end in endings.items() if name in paired})
    return comparison


def _on_engines(baseline: Scenario, engines: Sequence[str]) -> dict[str, Scenario]:
    listed = engines.split(",") if isinstance(engines, str) else engines
    names = [str(name).strip() for name in listed]
    if not names or len(set(names)) < len(names):
        raise ScenarioError("the engines to compare are missing or repeated", "name each once")
    return {name: baseline.replace(engine=name) for name in names}


def prepare_with_one_step(jobs: Mapping[str, Inputs]) -> dict[str, tuple[Runner, Scenario]]:
    """Each job's runner, and the scenario that gives its runs.

    Where the step is chosen, all engines of one order take the smallest, or its bias would pass
    for an effect.
    """
    prepared = {name: (prepare(inputs), inputs.plan.scenario) for name, inputs in jobs.items()}
    chosen = {
        name: (runner.dt, able.order)
        for name, (runner, _) in prepared.items()
        if (able := capabilities_of(runner.settings.engine)).chooses_step
        and runner.dt
        and runner.settings.dt is None
    }
    for name, (dt, order) in chosen.items():
        if (step := min(other for other, its in chosen.values() if its == order)) == dt:
            continue
        inputs, (runner, scenario) = jobs[name], prepared[name]
        if inputs.plan.solved and len(inputs) == 1:  # with a `dt` it would be solved anew
            solved = inputs.plan.solved[0]
            scenario = scenario.replace(parameters={solved: inputs.constants[solved].item()})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", KermackWarning)  # they were issued above
            runner = prepare(inputs, dataclasses.replace(runner.settings, dt=step))
        prepared[name] = runner, scenario.replace(dt=step)
    return prepared


def _sweep_as_rows(baseline: Scenario, sweep: Sweep) -> Inputs | None:
    """A sweep of plain numbers through the ODE, as one batch with a row for each point."""
    names = [path.removeprefix("parameters.") for path in sweep.axes]
    plan = build_plan(baseline)
    if (
        not names
        or plan.runs_differ
        or not capabilities_of(settings_of(plan).engine).is_mean_field
        or baseline.settings.keep == "quantiles"
        or not all(
            f"parameters.{name}" in sweep.axes and name in baseline.definitions for name in names
        )
        or not all(value.is_number for values in sweep.axes.values() for value in values)
    ):
        return None
    first = sweep.at(baseline, 0)
    plan = build_plan(bind_alternative(baseline, first).plan.scenario, names)
    if plan.approximations:  # each point may need its own number of stages
        return None
    columns = np.meshgrid(
        *([v.number() for v in values] for values in sweep.axes.values()), indexing="ij"
    )
    inputs = inputs_for(plan, dict(zip(names, map(np.ravel, columns), strict=True)))
    return None if (inputs.ends < inputs.starts).any() else inputs
