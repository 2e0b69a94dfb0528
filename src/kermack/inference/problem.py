"""Everything that stays the same over a fit, and the running of one batch of parameter sets."""

from dataclasses import dataclass

import numpy as np

from kermack.engines.cutoff import NO_CUTOFF, Cutoff
from kermack.engines.protocol import Batch, Runner
from kermack.engines.registry import output_arrays
from kermack.ensemble.pool import Pool
from kermack.errors import ScenarioError
from kermack.inference.observation.observer import Observer
from kermack.inference.priors import Priors
from kermack.inference.spec import is_abc
from kermack.inference.validity import Values, bind_valid, by_halves, take
from kermack.plan.inputs import Inputs
from kermack.plan.plan import Plan

_BATCH_BYTES = 32 * 2**20


@dataclass(frozen=True, eq=False)
class Problem:
    method: str
    plan: Plan  # on the fit's engine, with the output times that the data need
    priors: Priors
    observer: Observer
    runner: Runner
    seed: int

    @property
    def is_sampled(self) -> bool:
        return is_abc(self.method)

    @property
    def largest_batch(self) -> int:
        plan = self.plan
        width = (len(plan.compartments) + len(plan.records)) * plan.group_count
        return max(1, _BATCH_BYTES // (8 * len(plan.times) * (width + len(self.observer.series))))

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return self.priors.values(points, whole=self.is_sampled)

    def run(
        self, inputs: Inputs, runs: np.ndarray, cancel: np.ndarray, cutoff: Cutoff = NO_CUTOFF
    ) -> tuple[np.ndarray, np.ndarray]:
        counts, flows = output_arrays(self.plan, len(runs))
        self.runner.run(Batch(inputs, self.seed, runs, counts, flows, cancel, cutoff))
        return counts, flows


@dataclass(frozen=True, eq=False)
class Prediction:
    """Means and spreads [point, time, series]; NaN for a point that the model cannot run with."""

    means: np.ndarray
    spreads: np.ndarray
    fault: ScenarioError | None  # why, for one such point


def predict(problem: Problem, pool: Pool, values: Values) -> Prediction:
    count = len(next(iter(values.values())))
    shared = max(-(-count // pool.workers), problem.runner.batch_size)
    size = min(problem.largest_batch, shared)
    pieces = np.split(np.arange(count), range(size, count, size))
    batches = ((take(values, rows), rows) for rows in pieces)
    parts = list(pool.map(_predict_batch, problem, batches))
    return Prediction(
        np.concatenate([part.means for part in parts]),
        np.concatenate([part.spreads for part in parts]),
        next((part.fault for part in parts if part.fault), None),
    )


def _predict_batch(
    problem: Problem, batch: tuple[Values, np.ndarray], cancel: np.ndarray
) -> Prediction:
    values, runs = batch
    means, spreads = np.full((2, len(runs), *problem.observer.data.values.shape), np.nan)
    valid, inputs = bind_valid(problem.plan, values)
    if inputs is None:
        return Prediction(means, spreads, None)
    fault = None
    for rows, outcome in by_halves(
        lambda rows: problem.run(inputs.take(rows), runs[valid[rows]], cancel),
        np.arange(len(valid)),
    ):
        if isinstance(outcome, ScenarioError):
            fault = fault or with_culprit(outcome, take(values, valid[rows]))
        else:
            at = valid[rows]
            means[at], spreads[at] = problem.observer.read(inputs.take(rows), *outcome)
    return Prediction(means, spreads, fault)


def with_culprit(error: ScenarioError, values: Values) -> ScenarioError:
    tried = ", ".join(f"{name} = {column[0]:.6g}" for name, column in values.items())
    remedy = f"{error.remedy}, or narrow the priors" if error.remedy else "narrow the priors"
    return ScenarioError(f"{error.cause} with {tried}", remedy, error.place)
