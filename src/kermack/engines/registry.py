"""From a plan and its settings to a prepared engine."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kermack.engines.catalogue import MEAN_FIELD, settings_of, steps_of
from kermack.engines.offspring.solving import is_simulated, solve_by_simulation
from kermack.engines.protocol import Batch, Report, Runner, runner_of
from kermack.engines.refusals import refuse_unsupported, warn_of_approximations
from kermack.engines.walks import WalkingRunner
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.reproduction.for_r0 import bind_solved
from kermack.reproduction.steps import Steps
from kermack.scenario.settings import Settings


def inputs_for(
    plan: Plan, values: Mapping[str, Any] | None = None, settings: Settings | None = None
) -> Inputs:
    """A plan's inputs, with `for_r0` solved for the engine that will run: by default its own."""
    return solved_inputs(plan, values, steps_of(settings or settings_of(plan)))


def solved_inputs(
    plan: Plan, values: Mapping[str, Any] | None = None, steps: Steps | None = None
) -> Inputs:
    """A plan's inputs, with `for_r0` solved for these steps: by formula, or else by simulation."""
    values = values or {}
    if plan.solved and plan.solved[0] not in values and is_simulated(plan):
        values = {**values, plan.solved[0]: solve_by_simulation(plan, values, steps)}
    return bind_solved(plan, values, steps)


def prepare(inputs: Inputs, settings: Settings | None = None) -> Runner:
    """Refuse what the engine cannot honour, warn of what it approximates, and build its tables."""
    settings = settings or settings_of(inputs.plan)
    refuse_unsupported(inputs.plan, settings)
    warn_of_approximations(inputs, settings)
    runner = runner_of(inputs, settings)
    return WalkingRunner(runner) if inputs.plan.walks else runner


def solve_mean_field(
    inputs: Inputs, times: np.ndarray, rtol: float, cancel: np.ndarray | None = None
) -> tuple[Batch, Report]:
    """The differential equations of the first row, with none of a run's warnings."""
    settings = replace(inputs.plan.scenario.settings, engine=MEAN_FIELD, rtol=rtol).at(times)
    runner = runner_of(inputs, settings)
    batch = runner.batch(inputs.take(slice(1)), np.arange(1), cancel)
    return batch, runner.run(batch)
