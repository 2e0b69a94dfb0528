"""The fixed parts of a fit, and its predictions for a batch of parameter sets."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kermack.engines.catalogue import steps_of
from kermack.engines.protocol import Runner
from kermack.ensemble.pool import Pool
from kermack.errors import ScenarioError
from kermack.inference.methods import Method
from kermack.inference.observation.observer import Observer
from kermack.inference.priors import Priors
from kermack.inference.validity import Values, bind_valid, take
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan
from kermack.reproduction.steps import Steps
from kermack.scenario.settings import Settings

_BATCH_BYTES = 32 * 2**20


@dataclass(frozen=True, eq=False)
class Problem:
    method: Method
    plan: Plan
    priors: Priors
    observer: Observer
    runner: Runner  # the fit's engine, with the output times that the data need

    @property
    def settings(self) -> Settings:
        return self.runner.settings

    @property
    def seed(self) -> int:
        return self.settings.seed or 0

    @property
    def steps(self) -> Steps | None:
        return steps_of(self.settings)

    @property
    def largest_batch(self) -> int:
        plan = self.plan
        width = (len(plan.compartments) + len(plan.records)) * plan.group_count
        return max(
            1, _BATCH_BYTES // (8 * len(self.settings.times) * (width + len(self.observer.series)))
        )

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return self.priors.values(points, whole=self.method.is_sampled)

    def bind_valid(self, values: Values) -> tuple[np.ndarray, Inputs | None]:
        return bind_valid(self.plan, values, self.steps)


@dataclass(frozen=True, eq=False)
class Prediction:
    """Means and spreads [point, time, series]; NaN for a point that the model cannot run with."""

    means: np.ndarray
    spreads: np.ndarray
    fault: ScenarioError | None  # why, for one such point


def predictions(problem: Problem, pool: Pool, values: Values) -> Iterator[Prediction]:
    """A batch at a time, in order, for callers that need not hold every point's series."""
    count = len(next(iter(values.values())))
    shared = max(-(-count // pool.workers), problem.runner.batch_size)
    size = min(-(-problem.largest_batch // 2), shared)  # observing takes as much memory again
    pieces = np.split(np.arange(count), range(size, count, size))
    return pool.map(_predict_batch, problem, ((take(values, rows), rows) for rows in pieces))


def predict(problem: Problem, pool: Pool, values: Values) -> Prediction:
    parts = list(predictions(problem, pool, values))
    return Prediction(
        np.concatenate([part.means for part in parts]),
        np.concatenate([part.spreads for part in parts]),
        next((part.fault for part in parts if part.fault), None),
    )


def _predict_batch(
    problem: Problem, item: tuple[Values, np.ndarray], cancel: np.ndarray
) -> Prediction:
    values, runs = item
    means, spreads = np.full((2, len(runs), *problem.observer.data.values.shape), np.nan)
    valid, inputs = problem.bind_valid(values)
    if inputs is None:
        return Prediction(means, spreads, None)
    batch = problem.runner.batch(inputs, runs[valid], cancel)
    report, fault = problem.runner.run(batch), None
    if report.error:
        is_everywhere = len(valid) > 1 and bool(report.status.all())
        fault = with_culprit(report.error, take(values, valid[[report.culprit]]), is_everywhere)
    if len(sound := np.flatnonzero(report.status == 0)):
        rows = sound if report.error else slice(None)
        read = problem.observer.read(batch.inputs.take(rows), batch.counts[rows], batch.flows[rows])
        means[valid[sound]], spreads[valid[sound]] = read
    return Prediction(means, spreads, fault)


def with_culprit(
    error: ScenarioError, values: Values, is_everywhere: bool = False
) -> ScenarioError:
    """The error, naming the parameter values that caused it. If all do, no prior is to blame."""
    tried = ", ".join(f"{name} = {column[0]:.6g}" for name, column in values.items())
    remedy = ", or ".join(
        filter(None, (error.remedy, "" if is_everywhere else "narrow the priors"))
    )
    return ScenarioError(f"{error.cause} with {tried}", remedy, error.place)
