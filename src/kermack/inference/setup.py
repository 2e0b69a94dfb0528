"""From a scenario to the problem that a method solves: checks, the plan, and the engine."""

import dataclasses
from collections.abc import Collection

import numpy as np

from kermack.engines.catalogue import (
    CHAIN_BINOMIAL,
    MEAN_FIELD,
    capabilities_of,
    default_engine,
    engine_with,
    is_linear,
    steps_of,
)
from kermack.engines.compartment.stepped.runner import stepped_runner
from kermack.engines.protocol import Runner
from kermack.engines.refusals import refuse_unsupported
from kermack.engines.registry import inputs_for, prepare
from kermack.ensemble.pool import ThreadPool
from kermack.errors import ScenarioError, warn
from kermack.inference.methods import FILTER, Method
from kermack.inference.observation.columns import Column, read_columns
from kermack.inference.observation.observer import Observer, build_observer
from kermack.inference.observation.weekdays import is_fitted, ratio_names
from kermack.inference.prior_section import read_priors
from kermack.inference.priors import Priors
from kermack.inference.problem import Problem, predict
from kermack.inference.spec import FIT_KEYS, NOISE_KEYS, method_of, names_observed, series_fields
from kermack.inference.validity import Values, bind_valid, take
from kermack.plan.build import build_plan, population_of
from kermack.plan.inputs import Inputs
from kermack.plan.plan import NONE, Plan
from kermack.readers.nodes import Node
from kermack.scenario.scenario import Scenario
from kermack.scenario.settings import Settings

KEYS_WITH_NAMES = ("value", *NOISE_KEYS, "delay", "weekdays")
_TRIED = 512  # points of the prior that are checked before a fit
_TYPICAL = 32  # those that the engine is prepared on
_NOTABLE_SHARE = 0.01
_PILOT_RUNS, _PILOT_STEPS, _NEAREST = 256, 256, 4
_MOST_FOR_EXACT_RUNS = 10_000  # people; up to here exact runs cost no more than fine steps


def build_problem(scenario: Scenario, columns: list[Column] | None = None) -> Problem:
    """Check a scenario that has a seed and a complete `fit` section, and prepare its engine.

    `columns` stand in for the section's data.
    """
    assert scenario.settings.seed is not None
    fields = scenario.section("fit").fields(FIT_KEYS)
    method = method_of(fields)
    observed = names_observed(fields["observe"], KEYS_WITH_NAMES)
    scenario, priors = read_priors(scenario, fields, observed)
    plan, observer, settings = observed_model(scenario, method, priors.names, observed, columns)
    values, inputs = _possible_values(plan, settings, priors, method, fields["priors"])
    observer = observer.suited_to(inputs)
    typical = np.arange(len(inputs))
    if capabilities_of(settings.engine).chooses_step and not is_linear(settings):
        # The step need suit only the runs near the data, and not every corner of the prior.
        step = max(settings.dt or 0, settings.until / _PILOT_STEPS)
        runner: Runner = stepped_runner(plan, dataclasses.replace(settings, seed=0), step)
        pilot = Problem(method, plan, priors, observer, runner)
        typical = _nearest_the_data(pilot, take(values, typical[:_PILOT_RUNS]))
    runner = prepare(inputs.take(typical[:_TYPICAL]), settings)
    return Problem(method, plan, priors, observer, runner)


def at_own_values(scenario: Scenario) -> tuple[Problem, Inputs]:
    """The same for a particle filter, with nothing to fit."""
    observe = scenario.section("fit").value["observe"]
    for name, entry in observe.entries().items():
        is_unknown = set(ratio_names(name).values()).isdisjoint(scenario.definitions)
        if (node := series_fields(entry).get("weekdays")) and is_fitted(node) and is_unknown:
            raise node.error("the particle filter fits nothing", "give the seven factors")
    observed = names_observed(observe, KEYS_WITH_NAMES)
    plan, observer, settings = observed_model(scenario, FILTER, (), observed, None)
    inputs = inputs_for(plan, None, settings)
    runner = prepare(inputs, settings)
    return Problem(FILTER, plan, Priors({}), observer.suited_to(inputs), runner), inputs


def observed_model(
    scenario: Scenario,
    method: Method,
    fitted: Collection[str],
    observed: Collection[str],
    columns: list[Column] | None,
) -> tuple[Plan, Observer, Settings]:
    fields = scenario.section("fit").fields(FIT_KEYS)
    columns = columns or read_columns(fields, scenario.settings.calendar, population_of(scenario))
    _check_noise(columns, method)
    plan = build_plan(scenario, fitted, observed)
    observer = build_observer(columns, plan, method)
    settings = _for_fitting(plan, method, observer)
    plan = dataclasses.replace(plan, requirements=plan.requirements + observer.requirements)
    _check_chance(plan, method, settings)
    refuse_unsupported(plan, settings)
    return plan, observer, settings


def _check_chance(plan: Plan, method: Method, settings: Settings) -> None:
    if plan.walks and not method.has_chance:
        raise plan.scenario.parameter_nodes[plan.walks[0].name].error(
            f"{plan.walks[0].name!r} walks at random, and {method} fits a model without chance",
            "use the method 'pmcmc' or 'iterated-filtering', or take the walk out",
        )
    if method.filters and capabilities_of(settings.engine).follows_people:
        raise ScenarioError(
            f"{settings.engine!r} follows individuals, whose states are too large to filter",
            "fit by ABC, with the method 'abc-smc', or use a compartment engine such as 'tau-leap'",
            (settings.given.get("engine") or plan.scenario.section("population")).place,
        )


def _nearest_the_data(pilot: Problem, values: Values) -> np.ndarray:
    data = pilot.observer.data
    errors = np.abs(data.pool(predict(pilot, ThreadPool(1), values).means) - data.pooled)
    return np.argsort(errors.sum(axis=1), kind="stable")[:_NEAREST]


def _check_noise(columns: list[Column], method: Method) -> None:
    for column in columns if method.uses_likelihood else ():
        if column.noise is None:
            raise column.fields["value"].error(
                f"the likelihood needs the noise of {column.name!r}",
                f"write {{value: {column.fields['value'].text()}, noise: poisson}}, say",
            )
        if column.noise == "exact" and not method.has_chance:
            raise column.fields["noise"].error(
                f"the ODE will never give {column.name!r} exactly",
                "use poisson noise, or a stochastic engine and the method 'pmcmc'",
            )


def _for_fitting(plan: Plan, method: Method, observer: Observer) -> Settings:
    engine = _sampled_engine(plan) if method.has_chance else MEAN_FIELD
    if len(observer.output_times) == 1:
        raise plan.scenario.section("fit").error(
            "every observation is at time 0", "give the data at least one later time"
        )
    idle = {"events", "runs", "keep"}
    if capabilities_of(engine).is_mean_field:
        idle |= {"dt", "probability", "acts"}
    settings = plan.scenario.settings
    given = {key: node for key, node in settings.given.items() if key not in idle}
    defaults = {key: getattr(Settings(), key) for key in idle}
    settings = dataclasses.replace(settings, engine=engine, given=given, **defaults)
    return settings.at(observer.output_times)


def _sampled_engine(plan: Plan) -> str:
    settings = plan.scenario.settings
    engine = settings.engine or default_engine([plan])
    if settings.engine or capabilities_of(engine).has_chance:
        return engine
    stepped = engine_with(has_chance=True, steps=True)
    stepped = CHAIN_BINOMIAL if "probability" in settings.given else stepped
    if any(transition.noise is not None for transition in plan.transitions):
        return stepped
    if plan.walks:
        return engine
    is_closed = all(transition.source != NONE for transition in plan.transitions)
    is_small = plan.population.sizes.sum() <= _MOST_FOR_EXACT_RUNS
    if is_closed and is_small and not settings.given.keys() & {"dt", "probability"}:
        return engine_with(has_chance=True, steps=False)
    return stepped


def _possible_values(
    plan: Plan, settings: Settings, priors: Priors, method: Method, node: Node
) -> tuple[Values, Inputs]:
    values = priors.values(priors.low_discrepancy_points(_TRIED), whole=method.is_sampled)
    valid, inputs = bind_valid(plan, values, steps_of(settings))
    if len(valid) < _TRIED * (1 - _NOTABLE_SHARE) and (method.is_sampled or inputs is None):
        try:
            inputs_for(plan, take(values, np.setdiff1d(np.arange(_TRIED), valid)[:1]), settings)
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
