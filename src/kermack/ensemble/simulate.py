"""From a plan's inputs to a Result."""

import secrets
from collections.abc import Callable
from functools import partial
from typing import Any

from kermack.engines.catalogue import capabilities_of, settings_of
from kermack.engines.protocol import Runner
from kermack.engines.registry import inputs_for, prepare
from kermack.ensemble.batches import gather
from kermack.ensemble.draws import RunInputs, bind_in_parts, draw_uncertain, typical
from kermack.ensemble.memory import bytes_kept, check_fits
from kermack.ensemble.pool import Pool, open_pool
from kermack.errors import ScenarioError, warn
from kermack.plan.build import build_plan
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.results.layout import OutputLayout
from kermack.results.result import BaseResult, Provenance
from kermack.scenario.scenario import Scenario
from kermack.scenario.settings import Settings

Run = Callable[..., BaseResult]  # `run_prepared`, or what stands in for it

_DRAWN_SEEDS = 2**31  # short enough to retype, and safe in any JSON reader


def with_seed(scenario: Scenario) -> Scenario:
    if scenario.settings.seed is not None:
        return scenario
    return scenario.replace(seed=secrets.randbelow(_DRAWN_SEEDS))


def run_count(inputs: RunInputs, settings: Settings) -> int:
    """Without chance there is one run of each parameter set, whatever `runs` says."""
    has_chance = capabilities_of(settings.engine).has_chance or inputs.plan.runs_differ
    return settings.runs if has_chance and len(inputs) == 1 else len(inputs)


def bind_runs(scenario: Scenario) -> RunInputs:
    """The inputs of a scenario that has a seed, with a row for each run if any is drawn."""
    draws = draw_uncertain(scenario, scenario.settings)
    plan = build_plan(scenario, draws)
    return bind_in_parts(plan, partial(inputs_for, plan), draws)


def bytes_needed(inputs: RunInputs) -> int:
    settings = settings_of(inputs.plan)
    return bytes_kept(inputs.plan, settings, run_count(inputs, settings))


def simulate_inputs(inputs: RunInputs, scheduler: Any = None, run: Run | None = None) -> BaseResult:
    """Simulate inputs whose scenario has a seed."""
    check_fits(inputs.plan, bytes_needed(inputs))
    with open_pool(inputs.plan.scenario.settings.workers, scheduler) as pool:
        return (run or run_prepared)(inputs, prepare(typical(inputs)), pool)


def run_prepared(
    inputs: RunInputs,
    runner: Runner,
    pool: Pool,
    task: str = "Simulating",
    scenario: Scenario | None = None,
    runs: int = 0,
) -> BaseResult:
    """The result records `scenario`, by default that of the plan."""
    plan, settings = inputs.plan, runner.settings
    assert settings.seed is not None
    try:
        plan.require_infected()
    except ScenarioError as unclear:
        warn(f"{unclear.cause}, so the outcomes are left empty", unclear.remedy, unclear.place)
    kept = gather(inputs, runner, runs or run_count(inputs, settings), pool, task)
    recorded = partial(Scenario.replace, scenario or plan.scenario)
    held = inputs if isinstance(inputs, Inputs) else None
    provenance = Provenance(
        str(settings.engine),
        settings.seed,
        runner.dt,
        inputs.constants,
        recorded,
        held,
        drawn=drawn_in(plan),
    )
    return BaseResult(OutputLayout.of(plan, settings.times), kept, provenance)


def drawn_in(plan: Plan) -> tuple[str, ...]:
    ordered = dict.fromkeys((*plan.scenario.uncertain, *plan.scenario.definitions, *plan.constants))
    return tuple(name for name in ordered if name in plan.varied)
