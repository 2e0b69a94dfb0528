"""From a scenario or a fit to the members of a forecast: models, each ready to filter."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kermack.comparison.alternatives import BASELINE, named_alternatives
from kermack.engines.catalogue import capabilities_of
from kermack.forecasting.known import Known, as_known, on_its_clock
from kermack.forecasting.learned import learned_values, weekday_factors
from kermack.forecasting.problems import Values, check_room, forecast_problem, observed_names
from kermack.forecasting.spec import ForecastSpec, as_restated, is_unchanged, with_keys
from kermack.inference.fitted import BaseFit
from kermack.inference.fitting import fit
from kermack.inference.methods import FILTER, METHODS
from kermack.inference.observation.columns import Column
from kermack.inference.observation.observer import Observer
from kermack.inference.observation.weekdays import is_fitted
from kermack.inference.prior_section import read_priors
from kermack.inference.priors import Priors
from kermack.inference.problem import Problem
from kermack.inference.spec import FIT_KEYS, method_of, series_fields
from kermack.inference.validity import take
from kermack.plan.build import population_of
from kermack.readers.nodes import Node, from_python
from kermack.scenario.scenario import Scenario
from kermack.scenario.walks import is_walk

_DRAWS_FILTERED, _FEWEST_PARTICLES = 40, 200  # a fit's draws that each get a filter; its size
_DISPERSIONS = (1, 300)
_WITHOUT_CHANCE = METHODS["likelihood"]


@dataclass(frozen=True, eq=False)
class Member:
    """One filter whose particles draw from `problem.priors`, or a filter for each draw of a fit."""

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
        yield member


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
        scenario, free = read_priors(scenario, fields, observed_names(scenario))
        notes.append("The parameters are learned from their priors as the filter goes.")
    random = np.random.default_rng([scenario.settings.seed or 0, position])
    strata = np.arange(spec.particles)[:, None] + random.random((spec.particles, len(free)))
    points = free.quantiles(random.permuted(strata / spec.particles, axis=0))
    problem, values = forecast_problem(
        scenario,
        columns,
        known,
        FILTER,
        free,
        free.values(points, True),
        spec.particles,
        keeps_parts=bool(spec.alternative),
    )
    keys = np.array([position])
    return Member(problem, columns, spec.horizon, values, keys, spec.particles, None, (*notes,))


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
    problem, values = forecast_problem(
        scenario, columns, known, method, Priors({}), take(draws, rows), filters, keeps_parts=True
    )
    check_room(problem.plan, filters * particles)
    if is_given and known.as_of:
        _check_saw_no_more(fitted, problem.observer, known.as_of)
    keys = np.arange(filters)
    return Member(problem, columns, spec.horizon, values, keys, particles, None, (*notes,))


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
