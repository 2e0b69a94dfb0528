"""A model with its observer and engine, made ready to run through the data and past them."""

from dataclasses import replace

import numpy as np

from kermack.comparison.alternatives import bind_alternative
from kermack.engines.catalogue import capabilities_of, steps_of
from kermack.engines.compartment.stepped.runner import stepped_runner
from kermack.engines.protocol import Runner
from kermack.engines.refusals import warn_of_approximations
from kermack.engines.registry import inputs_for, prepare
from kermack.engines.walks import WalkingRunner
from kermack.ensemble.draws import draw_uncertain
from kermack.ensemble.memory import check_fits
from kermack.forecasting.known import Known
from kermack.inference.filtering.blocks import groups_of_parts
from kermack.inference.methods import Method
from kermack.inference.observation.columns import Column
from kermack.inference.observation.observer import Observer
from kermack.inference.priors import Priors
from kermack.inference.problem import Problem
from kermack.inference.setup import KEYS_WITH_NAMES, observed_model
from kermack.inference.spec import names_observed
from kermack.inference.validity import bind_valid, take
from kermack.plan.inputs import Inputs, bind
from kermack.plan.plan import Plan
from kermack.plan.terms import Varies, varies
from kermack.scenario.parameters import whole_name
from kermack.scenario.scenario import Scenario
from kermack.scenario.settings import Settings

_TYPICAL = 32  # rows that the engine is prepared on
_COPIES = 16  # of a particle's state: outputs, slots, workings and the reproduction number

Values = dict[str, np.ndarray]


def observed_names(scenario: Scenario) -> set[str]:
    return names_observed(scenario.section("fit").value["observe"], KEYS_WITH_NAMES)


def check_room(plan: Plan, particles: int) -> None:
    width = plan.group_count * (len(plan.states) + len(plan.records))
    check_fits(plan, 8 * _COPIES * width * particles)


def forecast_problem(
    scenario: Scenario,
    columns: list[Column],
    known: Known,
    method: Method,
    priors: Priors,
    values: Values,
    rows: int,
    keeps_parts: bool,
) -> tuple[Problem, Values]:
    """The problem, and so many rows of values that it can run with, uncertain ones included.

    `keeps_parts` leaves names such as `r[north]` as they are, which alternatives need.
    """
    values = draw_uncertain(scenario, replace(scenario.settings, runs=rows), values) | values
    plan, observer, settings = observed_model(
        scenario, method, values, observed_names(scenario), columns
    )
    check_room(plan, rows)
    if not plan.solved and not keeps_parts:
        plan, values = _gathered(plan, values)
    valid, inputs = bind_valid(plan, values, steps_of(settings)) if values else (np.arange(1), None)
    inputs = inputs or inputs_for(plan, values, settings)  # which says why, if no row will do
    observer = _reaching(observer, columns, known).suited_to(inputs)
    runner = _prepared(inputs, settings.at(observer.output_times))
    problem = Problem(method, plan, priors, observer, runner)
    return problem, take(values, np.resize(valid, rows))


def _prepared(inputs: Inputs, settings: Settings) -> Runner:
    """A step's bias is not looked for where transmission walks: the data set the walk so as to make
    up for it, and R is that of the steps."""
    plan, typical = inputs.plan, inputs.take(slice(_TYPICAL))
    rates = (t.rate for t in plan.transitions for b in t.branches if plan.records[b.record].infects)
    if Varies.WALK in varies(*rates) and settings.dt and capabilities_of(settings.engine).steps:
        warn_of_approximations(typical, settings)
        return WalkingRunner(stepped_runner(plan, settings, settings.dt))
    return prepare(typical, settings)


def _gathered(plan: Plan, values: Values) -> tuple[Plan, Values]:
    """With parts such as `r[north]` as one value [row, group], which binds many times faster."""
    parts = groups_of_parts(plan)
    gathered = {name: x for name, x in values.items() if name not in parts}
    for name, groups in parts.items():
        shape = len(values[name]), plan.group_count
        gathered.setdefault(whole_name(name), np.empty(shape))[:, groups] = values[name][:, None]
    constants = {name: tree for name, tree in plan.constants.items() if name not in parts}
    return replace(plan, constants=constants, varied=frozenset(gathered)), gathered


def _reaching(observer: Observer, columns: list[Column], known: Known) -> Observer:
    """With a row for each period to forecast."""
    past, observer = len(observer.data.times), observer.extended(known.times)
    starts, length = observer.data.starts.copy(), np.median(known.future.lengths)
    for k, (column, series) in enumerate(zip(columns, observer.series, strict=True)):
        if column.is_cumulative:
            starts[past:, k] = starts[past - 1, k]
        elif series.is_periodic and np.median(column.rows.lengths) < 1.15 * length:
            starts[past:, k] = observer.data.times[past - 1 : -1]  # though the last row be longer
    return replace(observer, data=replace(observer.data, starts=starts))


def under_alternative(
    problem: Problem, scenario: Scenario, columns: list[Column], values: Values
) -> tuple[Problem, Inputs]:
    """The problem under one of its scenario's alternatives, for runs that have these values."""
    given = bind_alternative(problem.plan.scenario, scenario, values)
    names = given.plan.varied
    scenario = given.plan.scenario
    plan, observer, settings = observed_model(
        scenario, problem.method, names, observed_names(scenario), columns
    )
    inputs = bind(
        plan, {name: given.constants[name] for name in (*names, *(plan.solved or ())[:1])}
    )
    observer = replace(problem.observer, series=observer.series)
    runner = _prepared(inputs, settings.at(observer.output_times))
    return replace(problem, plan=plan, observer=observer, runner=runner), inputs
