"""From a plan and its settings to a prepared engine."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from kermack.engines.catalogue import ENGINES, MEAN_FIELD, settings_of, steps_of
from kermack.engines.protocol import Batch, Report, Runner
from kermack.engines.refusals import refuse_unsupported, warn_of_approximations
from kermack.engines.walks import WalkingRunner
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.reproduction.for_r0 import bind_solved
from kermack.scenario.settings import Settings


def inputs_for(
    plan: Plan, values: Mapping[str, Any] | None = None, settings: Settings | None = None
) -> Inputs:
    """A plan's inputs, with `for_r0` solved for the engine that will run: by default its own."""
    return bind_solved(plan, values, steps_of(settings or settings_of(plan)))


def prepare(inputs: Inputs, settings: Settings | None = None) -> Runner:
    """Refuse what the engine cannot honour, warn of what it approximates, and build its tables."""
    settings = settings or settings_of(inputs.plan)
    refuse_unsupported(inputs.plan, settings)
    warn_of_approximations(inputs, settings)
    runner = _prepare(inputs, settings)
    return WalkingRunner(runner) if inputs.plan.walks else runner


def solve_mean_field(
    inputs: Inputs, times: np.ndarray, rtol: float, cancel: np.ndarray | None = None
) -> tuple[Batch, Report]:
    """The differential equations of the first row, with none of a run's warnings."""
    settings = replace(inputs.plan.scenario.settings, engine=MEAN_FIELD, rtol=rtol).at(times)
    runner = _prepare(inputs, settings)
    batch = runner.batch(inputs.take(slice(1)), np.arange(1), cancel)
    return batch, runner.run(batch)


def _prepare(inputs: Inputs, settings: Settings) -> Runner:
    module = import_module(f"kermack.engines.{ENGINES[str(settings.engine)].module}")
    runner: Runner = module.prepare(inputs, settings)
    return runner
