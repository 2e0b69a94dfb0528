"""From a scenario to the problem that a method solves: checks, the plan, and the engine."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from kermack.engines.compartment.stepped.runner import stepped_runner
from kermack.engines.registry import prepare
from kermack.ensemble.pool import ThreadPool
from kermack.errors import ScenarioError, suggest, warn
from kermack.inference.observation.data import Column, check_counts, read_columns
from kermack.inference.observation.observer import Observer, build_observer
from kermack.inference.priors import Priors, read_prior
from kermack.inference.problem import Problem, predict
from kermack.inference.spec import FIT_KEYS, is_abc, method_of, names_observed
from kermack.inference.validity import Values, bind_valid, take
from kermack.plan.build import build_plan
from kermack.plan.inputs import Inputs, bind
from kermack.plan.plan import NONE, Plan
from kermack.readers.nodes import Node
from kermack.scenario.scenario import Scenario

_TRIED = 512  # points of the prior that are checked before a fit
_TYPICAL = 32  # those that the engine is prepared on
_NOTABLE_SHARE = 0.01
_PILOT_RUNS, _PILOT_STEPS, _NEAREST = 256, 256, 4
_MOST_FOR_GILLESPIE = 10_000  # people; up to here exact runs cost no more than fine steps


def build_problem(scenario: Scenario) -> Problem:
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
    values, inputs = _possible_values(plan, priors, method, fields["priors"])
    typical = np.arange(len(inputs))
    if _is_step_for_posterior(plan):
        step = max(plan.settings.dt or 0, plan.times[-1] / _PILOT_STEPS)
        pilot = Problem(method, plan, priors, observer, stepped_runner(plan, step), seed=0)
        typical = _nearest_the_data(pilot, take(values, typical[:_PILOT_RUNS]))
    runner = prepare(inputs.take(typical[:_TYPICAL]))
    return Problem(method, plan, priors, observer, runner, seed)


def _is_step_for_posterior(plan: Plan) -> bool:
    """Whether the step may suit the runs near the data, and not every corner of the prior."""
    is_runnable = not (plan.measures or plan.personal)
    return plan.engine == "binomial" and plan.settings.probability != "linear" and is_runnable


def _nearest_the_data(pilot: Problem, values: Values) -> np.ndarray:
    data = pilot.observer.data
    errors = np.abs(data.pool(predict(pilot, ThreadPool(1), values).means) - data.pooled)
    return np.argsort(errors.sum(axis=1), kind="stable")[:_NEAREST]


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
    engine = _sampled_engine(plan) if is_abc(method) else "ode"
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


def _possible_values(plan: Plan, priors: Priors, method: str, node: Node) -> tuple[Values, Inputs]:
    is_sampled = is_abc(method)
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
    return take(values, valid), inputs
