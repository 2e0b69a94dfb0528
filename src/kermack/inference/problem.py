"""Everything that stays the same over a fit, and the running of one batch of parameter sets."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kermack.engines.cutoff import NO_CUTOFF, Cutoff
from kermack.engines.protocol import Batch, Runner
from kermack.engines.registry import output_arrays, prepare
from kermack.ensemble.pool import Pool
from kermack.errors import ScenarioError, suggest, warn
from kermack.inference.data import Column, check_counts, read_columns
from kermack.inference.observer import Observer, build_observer
from kermack.inference.priors import Priors, read_prior
from kermack.inference.spec import FIT_KEYS, method_of, names_observed
from kermack.inference.validity import Values, bind_valid, by_halves, take
from kermack.plan.build import build_plan
from kermack.plan.inputs import Inputs, bind
from kermack.plan.plan import NONE, Plan
from kermack.readers.nodes import Node
from kermack.scenario.scenario import Scenario

_TRIED = 512  # points of the prior that are checked before a fit
_TYPICAL = 32  # those that the engine is prepared on
_NOTABLE_SHARE = 0.01
_BATCH_BYTES = 32 * 2**20
_MOST_FOR_GILLESPIE = 10_000  # people; up to here exact runs cost no more than fine steps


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
        return self.method.startswith("abc")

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


def pose(scenario: Scenario) -> Problem:
    """Check a scenario that has a seed and a complete `fit` section, and prepare its engine."""
    seed = scenario.settings.seed
    assert seed is not None
    fields = scenario.section("fit").fields(FIT_KEYS)
    method = method_of(fields)
    observed = names_observed(fields["observe"], ("value", "sd", "dispersion"))
    scenario, priors = _read_priors(scenario, fields, observed)
    columns = read_columns(fields, scenario.settings.calendar)
    _check_noise(columns, method)
    plan = build_plan(scenario, priors.names, observed)
    observer = build_observer(columns, plan, with_noise=method != "least-squares")
    plan = _for_fitting(plan, method, observer)
    runner = prepare(_typical_inputs(plan, priors, method, fields["priors"]))
    return Problem(method, plan, priors, observer, runner, seed)


def _read_priors(
    scenario: Scenario, fields: Mapping[str, Node], observed: set[str]
) -> tuple[Scenario, Priors]:
    """Priors that are fixed become plain values, and those for observing alone are declared."""
    priors, settled = {}, {}
    for name, node in fields["priors"].entries().items():
        if name not in scenario.parameter_nodes and name not in observed:
            raise node.error(
                f"there is no parameter {name!r} to fit", suggest(name, scenario.parameter_nodes)
            )
        prior = read_prior(node, scenario.settings.calendar)
        if prior.kind == "fixed":
            settled[name] = node.holding(prior.arguments[0])
            continue
        priors[name] = prior
        if name not in scenario.parameter_nodes:
            settled[name] = node.holding(prior.value(prior.quantile(np.array([0.5]))).item())
    if not priors:
        raise fields["priors"].error("no parameter is free to be fitted", "give one a prior")
    if settled:
        sections = {"parameters": fields["priors"].holding(settled), "fit": scenario.section("fit")}
        scenario = scenario.overridden(sections)
    return scenario, Priors(priors)


def _check_noise(columns: list[Column], method: str) -> None:
    for column in columns if method == "likelihood" else ():
        if column.noise is None:
            raise column.fields["value"].error(
                f"the likelihood needs the noise of {column.name!r}",
                f"write {{value: {column.fields['value'].text()}, noise: poisson}}, say",
            )
        if column.noise != "normal":
            check_counts(column)


def _for_fitting(plan: Plan, method: str, observer: Observer) -> Plan:
    engine = _sampled_engine(plan) if method.startswith("abc") else "ode"
    settings, times = plan.settings, observer.output_times
    if len(times) == 1:
        raise plan.scenario.section("fit").error(
            "every observation is at time 0", "give the data at least one later time"
        )
    idle = {"events", "runs", "keep", "until", "every"}
    if engine == "ode":
        idle |= {"dt", "probability", "acts"}
    defaults = type(settings)()
    changes = {key: getattr(defaults, key) for key in idle - {"until", "every"}}
    settings = dataclasses.replace(
        settings,
        engine=engine,
        until=float(times[-1]),
        given={key: node for key, node in settings.given.items() if key not in idle},
        **changes,
    )
    requirements = plan.requirements + observer.requirements
    return dataclasses.replace(
        plan, engine=engine, settings=settings, times=times, requirements=requirements
    )


def _sampled_engine(plan: Plan) -> str:
    if plan.settings.engine or plan.engine != "ode":
        return plan.engine
    is_closed = all(transition.source != NONE for transition in plan.transitions)
    is_small = plan.population.sizes.sum() <= _MOST_FOR_GILLESPIE
    is_stepped = plan.settings.given.keys() & {"dt", "probability"}
    return "gillespie" if is_closed and is_small and not is_stepped else "binomial"


def _typical_inputs(plan: Plan, priors: Priors, method: str, node: Node) -> Inputs:
    is_sampled = method.startswith("abc")
    values = priors.values(priors.spread_out(_TRIED), whole=is_sampled)
    valid, inputs = bind_valid(plan, values)
    if len(valid) < _TRIED * (1 - _NOTABLE_SHARE) and (is_sampled or inputs is None):
        try:
            bind(plan, take(values, np.setdiff1d(np.arange(_TRIED), valid)[:1]))
        except ScenarioError as fault:
            if inputs is None:
                raise
            warn(
                f"about {1 - len(valid) / _TRIED:.0%} of the prior gives values that the model "
                f"cannot take ({fault.cause}), and that part is cut off",
                "narrow the priors to say so yourself",
                node.place,
            )
    assert inputs is not None
    return inputs.take(slice(_TYPICAL))
