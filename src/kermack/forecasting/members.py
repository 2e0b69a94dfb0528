"""From a scenario or a fit to the members of a forecast: models, each ready to filter."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kermack.comparison.alternatives import BASELINE, bind_alternative, named_alternatives
from kermack.engines.catalogue import capabilities_of, steps_of
from kermack.engines.compartment.stepped.runner import stepped_runner
from kermack.engines.protocol import Runner
from kermack.engines.registry import inputs_for, prepare
from kermack.engines.walks import WalkingRunner
from kermack.ensemble.draws import draw_uncertain
from kermack.ensemble.memory import check_fits
from kermack.forecasting.known import Known, as_known, on_its_clock
from kermack.forecasting.learned import learned_values, weekday_factors
from kermack.forecasting.spec import ForecastSpec, as_restated, is_unchanged, with_keys
from kermack.inference.filtering.blocks import groups_of_parts
from kermack.inference.fitted import BaseFit
from kermack.inference.fitting import fit
from kermack.inference.methods import FILTER, METHODS, Method
from kermack.inference.observation.columns import Column
from kermack.inference.observation.observer import Observer
from kermack.inference.observation.weekdays import is_fitted
from kermack.inference.prior_section import read_priors
from kermack.inference.priors import Priors
from kermack.inference.problem import Problem
from kermack.inference.setup import KEYS_WITH_NAMES, observed_model
from kermack.inference.spec import FIT_KEYS, method_of, names_observed, series_fields
from kermack.inference.validity import bind_valid, take
from kermack.plan.build import population_of
from kermack.plan.inputs import Inputs, bind
from kermack.plan.plan import Plan
from kermack.readers.nodes import Node, from_python
from kermack.scenario.parameters import whole_name
from kermack.scenario.scenario import Scenario
from kermack.scenario.settings import Settings
from kermack.scenario.walks import is_walk

_TYPICAL = 32  # rows that the engine is prepared on
_DRAWS_FILTERED, _FEWEST_PARTICLES = 40, 200  # a fit's draws that each get a filter; its size
_COPIES = 16  # of a particle's state: outputs, slots, workings and the reproduction number
_DISPERSIONS = (1, 300)
_WITHOUT_CHANCE = METHODS["likelihood"]

Values = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Member:
    """One filter whose particles draw from `problem.priors`, or a filter for each draw of a fit."""

    name: str
    problem: Problem  # its observer reaches to the last horizon
    columns: list[Column]
    horizon: int
    values: Values  # by particle, or by filter
    keys: np.ndarray  # one a filter
    particles: int
    alternative: Scenario | None  # what holds once the data end
    notes: tuple[str, ...]  # how its parameters and noise were come by


def members_of(
    scenario: Scenario,
    fitted: BaseFit | None,
    spec: ForecastSpec,
    known: Known,
    target: str,
    scheduler: Any,
) -> Iterator[Member]:
    """With `combine` the baseline and each alternative, and otherwise one."""
    learned = learned_values(spec.learn, known, target, scenario)
    baseline = on_its_clock(scenario, known, learned)
    for position, name in enumerate(member_names(scenario, spec)):
        is_refitted = spec.combine and fitted is None
        own = named_alternatives(baseline)[name] if is_refitted else baseline
        own = as_known(as_restated(baseline, own), known.as_of)
        if fitted is None and _follows_its_past(own):
            member = _from_priors(own, spec, known, position)
        else:
            member = _from_fit(own, fitted, spec, known, scheduler)
        if name != BASELINE and not is_refitted:
            plain = member.problem.plan.scenario
            member = replace(
                member, alternative=as_known(named_alternatives(plain)[name], known.as_of)
            )
        yield replace(member, name=name)


def member_names(scenario: Scenario, spec: ForecastSpec) -> list[str]:
    names = [BASELINE, *scenario.section("alternatives").entries()]
    if spec.alternative:
        return [spec.alternative.choice(names, "alternative")]
    return names if spec.combine else names[:1]


def _follows_its_past(scenario: Scenario) -> bool:
    """Whether only a filter can fit it, or there is nothing to fit."""
    fields = scenario.section("fit").fields(FIT_KEYS)
    has_priors = "priors" in fields and fields["priors"].entries()
    walks = any(map(is_walk, scenario.parameter_nodes.values()))
    return walks or method_of(fields).filters or not has_priors


def _from_priors(scenario: Scenario, spec: ForecastSpec, known: Known, position: int) -> Member:
    section, notes = scenario.section("fit"), []
    priors = section.entries().get("priors", section.holding({})).entries()
    added: dict[str, dict[str, Any]] = {}
    for name, entry in section.value["observe"].entries().items():
        own, columns = series_fields(entry), [x for x in known.columns if x.observation == name]
        if "weekdays" in own and is_fitted(own["weekdays"]) and columns:
            added[name] = {"weekdays": weekday_factors(columns)}
            notes.append(f"The weekday pattern of {name} is that of the modelled weeks.")
        if "noise" not in own:
            unknown = f"dispersion_of_series_{len(priors)}"
            added[name] = added.get(name, {}) | {
                "noise": "negative-binomial",
                "dispersion": unknown,
            }
            prior = dict(zip(("dist", "low", "high"), ("loguniform", *_DISPERSIONS), strict=True))
            by = {"by": "place"} if population_of(scenario).places and len(columns) > 1 else {}
            priors[unknown] = from_python(prior | by, entry.key, entry.origin)
            notes.append(f"{name} has no noise of its own, so it is taken as negative binomial.")
    scenario, columns = _observing(
        scenario, known.columns, added, {"priors": section.holding(priors)}
    )
    free = Priors({})
    if priors:
        fields = scenario.section("fit").fields(FIT_KEYS)
        scenario, free = read_priors(scenario, fields, _observed(scenario))
        notes.append("The parameters are learned from their priors as the filter goes.")
    random = np.random.default_rng([scenario.settings.seed or 0, position])
    strata = np.arange(spec.particles)[:, None] + random.random((spec.particles, len(free)))
    points = free.quantiles(random.permuted(strata / spec.particles, axis=0))
    problem, values = _problem(
        scenario,
        columns,
        known,
        FILTER,
        free,
        free.values(points, True),
        spec.particles,
        bool(spec.alternative),
    )
    keys = np.array([position])
    return Member("", problem, columns, spec.horizon, values, keys, spec.particles, None, (*notes,))


def _from_fit(
    scenario: Scenario, fitted: BaseFit | None, spec: ForecastSpec, known: Known, scheduler: Any
) -> Member:
    is_given = fitted is not None
    if fitted is None:
        fitted = fit(scenario, {}, scheduler, known.columns)
        scenario = fitted.scenario
    notes = [f"The parameters are draws from a fit by {fitted.method}."]
    added = _residual_noise(fitted, known.columns)
    notes += [f"The noise of {name} is that of the fit's residuals." for name in added]
    scenario, columns = _observing(scenario, known.columns, added, {})
    engine = scenario.settings.engine
    is_named = engine and capabilities_of(engine).has_chance
    has_chance = METHODS[fitted.method].has_chance or (
        is_named and not capabilities_of(engine).follows_people
    )
    filters = _DRAWS_FILTERED if has_chance else spec.particles
    particles = max(spec.particles // filters, _FEWEST_PARTICLES) if has_chance else 1
    draws = fitted.projection_draws()
    rows = np.linspace(0, len(next(iter(draws.values()))) - 1, filters).round().astype(int)
    draws = {name: x for name, x in draws.items() if is_unchanged(name, fitted.scenario, scenario)}
    method = FILTER if has_chance else _WITHOUT_CHANCE
    problem, values = _problem(
        scenario, columns, known, method, Priors({}), take(draws, rows), filters, True
    )
    check_fits(problem.plan, filters * particles * _bytes(problem))
    if is_given and known.as_of:
        _check_saw_no_more(fitted, problem.observer, known.as_of)
    keys = np.arange(filters)
    return Member("", problem, columns, spec.horizon, values, keys, particles, None, (*notes,))


def _residual_noise(fitted: BaseFit, columns: list[Column]) -> dict[str, dict[str, Any]]:
    """For each observation that has no noise, one as large as the fit's misses."""
    series, found = fitted.trajectories, {}
    for name in dict.fromkeys(x.observation for x in columns if x.noise is None):
        own = series.sel(series=[x.name for x in columns if x.observation == name])
        means = own["fitted"].where(own["observed"].notnull())
        variance = float(((own["observed"] - means) ** 2).mean())
        if (own["observed"] < 0).any() or (own["observed"] % 1 > 0).any():
            found[name] = {"noise": "normal", "sd": max(variance**0.5, 1e-9)}
        else:
            excess = max(variance - float(means.mean()), 1e-9)
            dispersion = float(np.clip(float((means**2).mean()) / excess, *_DISPERSIONS))
            found[name] = {"noise": "negative-binomial", "dispersion": dispersion}
    return found


def _check_saw_no_more(fitted: BaseFit, observer: Observer, as_of: Node) -> None:
    seen, data = fitted.trajectories["observed"], observer.data
    rows = np.searchsorted(data.times, seen["time"].values - 1e-9).clip(max=len(data.times) - 1)
    names = [series.name for series in observer.series]
    for name in seen["series"].values.tolist():
        used = seen.sel(series=name).values
        known = data.values[rows, names.index(name)] if name in names else used * np.nan
        if (~np.isnan(used) & (used != known)).any():
            raise as_of.error(
                f"the fit has seen values of {name!r} that were not known by {as_of.text()}",
                "forecast from the scenario, which is then fitted to what was known",
            )


def _observing(
    scenario: Scenario,
    columns: list[Column],
    added: Mapping[str, Mapping[str, Any]],
    keys: Mapping[str, Node],
) -> tuple[Scenario, list[Column]]:
    """With more keys in some observations, and in the `fit` section."""
    section = scenario.section("fit")
    observe, entries = section.value["observe"], {}
    for name, entry in observe.entries().items():
        more = from_python(added.get(name, {}), entry.key, entry.origin).entries()
        entries[name] = entry.holding(series_fields(entry) | more)
    section = with_keys(section, {"observe": observe.holding(entries), **keys})
    columns = [replace(x, fields=entries[x.observation].value) for x in columns]
    return scenario.overridden({"fit": section}), columns


def _observed(scenario: Scenario) -> set[str]:
    return names_observed(scenario.section("fit").value["observe"], KEYS_WITH_NAMES)


def _bytes(problem: Problem) -> int:
    plan = problem.plan
    return 8 * _COPIES * plan.group_count * (len(plan.states) + len(plan.records))


def _problem(
    scenario: Scenario,
    columns: list[Column],
    known: Known,
    method: Method,
    priors: Priors,
    values: Values,
    rows: int,
    keeps_parts: bool,
) -> tuple[Problem, Values]:
    """The problem, and so many rows of values that it can run with, uncertain ones included."""
    values = draw_uncertain(scenario, replace(scenario.settings, runs=rows), values) | values
    plan, observer, settings = observed_model(
        scenario, method, values, _observed(scenario), columns
    )
    if not plan.solved and not keeps_parts:
        plan, values = _gathered(plan, values)
    valid, inputs = bind_valid(plan, values, steps_of(settings)) if values else (np.arange(1), None)
    inputs = inputs or inputs_for(plan, values, settings)  # which says why, if no row will do
    observer = _reaching(observer, columns, known).suited_to(inputs)
    runner = _prepared(inputs, settings.at(observer.output_times))
    problem = Problem(method, plan, priors, observer, runner)
    check_fits(plan, rows * _bytes(problem))
    return problem, take(values, np.resize(valid, rows))


def _prepared(inputs: Inputs, settings: Settings) -> Runner:
    """A step's bias is not looked for under a walk, which the data set so as to make up for it."""
    if inputs.plan.walks and settings.dt and capabilities_of(settings.engine).steps:
        return WalkingRunner(stepped_runner(inputs.plan, settings, settings.dt))
    return prepare(inputs.take(slice(_TYPICAL)), settings)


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


def under_alternative(member: Member, values: Values) -> tuple[Problem, Inputs]:
    """The member's problem under its alternative, for runs that have these values."""
    problem, scenario = member.problem, member.alternative
    assert scenario
    given = bind_alternative(problem.plan.scenario, scenario, values)
    names = given.plan.varied
    scenario = given.plan.scenario
    plan, observer, settings = observed_model(
        scenario, problem.method, names, _observed(scenario), member.columns
    )
    inputs = bind(
        plan, {name: given.constants[name] for name in (*names, *(plan.solved or ())[:1])}
    )
    observer = replace(problem.observer, series=observer.series)
    runner = _prepared(inputs, settings.at(observer.output_times))
    return replace(problem, plan=plan, observer=observer, runner=runner), inputs
