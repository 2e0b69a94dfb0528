"""From a plan and its settings to a prepared engine."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from kermack.engines.catalogue import ENGINES, MEAN_FIELD, settings_of, steps_of
from kermack.engines.protocol import Batch, Report, Runner
from kermack.engines.refusals import refuse_unsupported, warn_of_approximations
from kermack.errors import ScenarioError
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
    return _prepare(inputs, settings)


def solve_mean_field(
    inputs: Inputs, times: np.ndarray, rtol: float, cancel: np.ndarray | None = None
) -> tuple[Batch, Report]:
    """The differential equations of the first row, with none of a run's warnings."""
    settings = replace(inputs.plan.scenario.settings, engine=MEAN_FIELD, rtol=rtol).at(times)
    runner = _prepare(inputs, settings)
    batch = runner.batch(inputs.take(slice(1)), np.arange(1), cancel)
    return batch, runner.run(batch)


def _prepare(inputs: Inputs, settings: Settings) -> Runner:
    module = ENGINES[str(settings.engine)].module
    module += ".step_size" * module.endswith("stepped")
    plan = replace(inputs.plan, engine=settings.engine, settings=settings, times=settings.times)  # type: ignore[arg-type]
    engine = import_module(f"kermack.engines.{module}")
    return _Prepared(inputs.plan, plan, engine.prepare(replace(inputs, plan=plan)))


class _Prepared(Runner):
    def __init__(self, plan: Plan, own: Plan, inner: Any) -> None:
        self.plan, self.own, self.inner, self.settings = plan, own, inner, own.settings
        self.dt, self.batch_size = inner.dt, inner.batch_size

    def run(self, batch: Batch) -> Report:
        try:
            report = self.inner.run(replace(batch, inputs=replace(batch.inputs, plan=self.own)))
        except ScenarioError as error:
            if len(batch.runs) == 1 or len(batch.inputs) == 1:
                return Report(np.ones(len(batch.runs), int), error)
            each = []
            for k in range(len(batch.runs)):
                batch.counts[k], batch.flows[k], one = 0, 0, slice(k, k + 1)
                arrays = batch.counts[one], batch.flows[one]
                each.append(
                    self.run(self.batch(batch.inputs.take(one), batch.runs[one], None, arrays))
                )
            status = np.concatenate([report.status for report in each])
            return Report(status, each[status.argmax()].error, int(status.argmax()))
        return report or Report(np.zeros(len(batch.runs), int))
