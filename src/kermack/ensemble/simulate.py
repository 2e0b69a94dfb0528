"""From a plan's inputs to a Result."""

import secrets
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from kermack.engines.catalogue import capabilities_of, engine_with, settings_of
from kermack.engines.protocol import Runner
from kermack.engines.registry import inputs_for, prepare
from kermack.ensemble.batches import gather
from kermack.ensemble.draws import RunInputs, bind_in_parts, draw_uncertain, typical
from kermack.ensemble.memory import bytes_kept, check_fits
from kermack.ensemble.pool import Pool, open_pool
from kermack.errors import ScenarioError, warn
from kermack.plan.build import build_plan
from kermack.plan.evaluation import compute_constant
from kermack.plan.inputs import Inputs
from kermack.plan.outcomes import outcomes_of, tallies_in
from kermack.plan.plan import Plan
from kermack.results.layout import OutputLayout
from kermack.results.readings import Leg
from kermack.results.result import BaseResult, Provenance
from kermack.scenario.expressions import names_in
from kermack.scenario.outcomes import Outcome, summaries_in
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
    earlier: Sequence[Leg] = (),
) -> BaseResult:
    """The result records `scenario`, by default that of the plan."""
    plan, settings = inputs.plan, runner.settings
    assert settings.seed is not None
    try:
        plan.require_infected()
    except ScenarioError as unclear:
        warn(f"{unclear.cause}, so the outcomes are left empty", unclear.remedy, unclear.place)
    layout = OutputLayout.of(plan, settings.times, _readable_outcomes(inputs, settings))
    kept = gather(inputs, runner, layout, runs or run_count(inputs, settings), pool, task, earlier)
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
    return BaseResult(layout, kept, provenance)


def _readable_outcomes(inputs: RunInputs, settings: Settings) -> tuple[Outcome, ...]:
    """The plan's outcomes, checked against the engine and the output times."""
    outcomes = outcomes_of(inputs.plan)
    for outcome in outcomes:
        if not capabilities_of(settings.engine).personal:
            for name in tallies_in(outcome.tree, inputs.plan):
                raise ScenarioError(
                    f"{settings.engine!r} keeps no tally of {name!r}",
                    f"use the engine {engine_with(personal=True)!r}",
                    outcome.place,
                )
        for summary in summaries_in(outcome.tree):
            time = summary.arguments[-1]
            if (
                summary.operator == "at"
                and not any(summaries_in(time))
                and names_in(time) <= inputs.constants.keys()
            ):
                asked = compute_constant(time, inputs.constants, inputs.plan.group_count)
                _check_times(asked, settings.times, outcome)
    return outcomes


def _check_times(asked: np.ndarray, times: np.ndarray, outcome: Outcome) -> None:
    for time in asked[~((asked >= 0) & (asked <= times[-1] * (1 + 1e-9)))][:1]:
        raise ScenarioError(
            f"at() asks for time {time:g}, and the runs go from 0 to {times[-1]:g}",
            "ask for one of those, or raise 'until'",
            outcome.place,
        )
    if asked.size == 1 and not np.isclose(times, asked.item(), 1e-9, 0).any():
        warn(
            f"time {asked.item():g} is no output time, so at() interpolates",
            "choose an 'every' that divides it",
            outcome.place,
        )


def drawn_in(plan: Plan) -> tuple[str, ...]:
    ordered = dict.fromkeys((*plan.scenario.uncertain, *plan.scenario.definitions, *plan.constants))
    return tuple(name for name in ordered if name in plan.varied)
