"""Builds the datasets of a Fit from what a method found."""

import json
import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kermack.ensemble.pool import Pool
from kermack.errors import ScenarioError
from kermack.inference.abc.particles import normalised, resample, weighted_quantiles
from kermack.inference.abc.posterior import Generation, Posterior
from kermack.inference.abc.proposals import Calibration
from kermack.inference.cautions import abc_cautions, beyond_the_population
from kermack.inference.fitted import BaseFit
from kermack.inference.iterated.maximum import Maximum
from kermack.inference.mcmc.sampler import Sample
from kermack.inference.optimise.optimum import Optimum
from kermack.inference.passes import Traced, trace
from kermack.inference.problem import Problem, predict, predictions
from kermack.inference.spec import DRAWS
from kermack.inference.validity import Values
from kermack.reproduction.conditions import NotDefined, disease_free
from kermack.reproduction.for_r0 import r0_under
from kermack.results.netcdf import ROOT
from kermack.scenario.parameters import joined_parts
from kermack.scenario.scenario import Scenario
from kermack.version import __version__

_LEVELS = (0.5, 0.025, 0.975)
_BY_DRAW = ("draw", "time", "series")
# Values simulated from a best fit's draws. Long data use the first few, which are a fair sample.
_MOST_PREDICTED = 5_000_000
_FEWEST_DRAWS_PREDICTED = 100


def from_optimum(problem: Problem, optimum: Optimum, pool: Pool) -> BaseFit:
    observed = problem.observer.data.pooled
    best = predict(problem, pool, problem.values(optimum.point[None])).means
    count = max(_MOST_PREDICTED // best.size, _FEWEST_DRAWS_PREDICTED)
    predicted = _predicted(problem, pool, optimum.draws[:count])
    residuals = best[0] - problem.observer.data.exact
    facts = {"rmse": math.sqrt(np.nanmean(residuals**2)), "simulations": optimum.evaluations}
    if optimum.residual_sd is None:
        facts |= {"log_likelihood": -optimum.loss, "aic": 2 * (optimum.loss + len(optimum.point))}
    else:
        random = np.random.default_rng([1, problem.seed])
        for draw in predicted:
            draw += random.normal(0, optimum.residual_sd, draw.shape)
        np.maximum(predicted, 0 if observed.min() >= 0 else -np.inf, out=predicted)
    r0 = _r0(problem, np.vstack([optimum.point, optimum.draws]))
    groups = {
        "parameters": _parameters(problem, np.vstack([optimum.point, optimum.ends])),
        "draws": _sample(problem, optimum.draws, "draw", r0=r0[1:]),
        "trajectories": _trajectories(problem, best[0], predicted),
    }
    low, high = np.quantile(r0[1:], _LEVELS[1:])  # beside a bound, all draws lie on one side
    facts |= _r0_facts(r0[0], min(low, r0[0]), max(high, r0[0]))
    return _fit(problem, groups, facts, optimum.warnings)


def from_posterior(calibration: Calibration, posterior: Posterior, pool: Pool) -> BaseFit:
    problem, particles = calibration.problem, posterior.particles
    points, weights = particles.points, particles.weights
    chosen = resample(weights, len(points), np.random.default_rng([1, problem.seed]))
    r0, predicted = _r0(problem, points), _predicted(problem, pool, points[chosen])
    history = zip(Generation._fields, *posterior.history, strict=True)
    groups = {
        "parameters": _parameters(problem, weighted_quantiles(points, weights, _LEVELS)),
        "draws": _sample(problem, points[chosen], "draw", r0=r0[chosen]),
        "particles": _sample(
            problem, points, "particle", weight=weights, distance=particles.distances
        ),
        "trajectories": _trajectories(problem, particles.series[chosen], predicted),
        "history": xr.Dataset({name: ("generation", column) for name, *column in history}),
    }
    facts = {
        "distance": calibration.distance.name,
        "tolerance": posterior.tolerance,
        "stopped_by": posterior.stopped_by,
        "simulations": posterior.simulations,
        "effective_sample_size": particles.effective_size,
        **_r0_facts(*weighted_quantiles(r0, weights, _LEVELS)),
    }
    warnings = [posterior.warning] if posterior.warning else []
    warnings += abc_cautions(problem, calibration.distance, posterior, pool)
    if particles.effective_size < 0.05 * len(particles):
        cause = f"the weights leave an effective sample of only {particles.effective_size:.0f}"
        warnings.append((cause, "use more particles, or priors that agree better with the data"))
    return _fit(problem, groups, facts, warnings)


def from_chains(problem: Problem, sample: Sample, pool: Pool) -> BaseFit:
    points, found = sample.points, sample.diagnostics
    warnings = sample.warnings
    if problem.method.filters:
        # A draw's key gives the filter that accepted it, so draw and history are a joint draw.
        keys, firsts, rows = np.unique(sample.keys, return_index=True, return_inverse=True)
        traced = trace(problem, pool, points[firsts], keys, sample.particles, 1)
        groups, warnings = _histories(problem, traced, rows), warnings + traced.warnings
    else:
        expected = predict(problem, pool, problem.values(points))
        groups = {"trajectories": _with_noise(problem, expected.means, expected.spreads)}
    r0, evenly = _r0(problem, points), np.ones(len(points))
    parameters = _parameters(problem, weighted_quantiles(points, evenly, _LEVELS))
    groups |= {
        "parameters": parameters.assign(
            r_hat=("parameter", found.r_hat), ess=("parameter", found.ess)
        ),
        "draws": _sample(problem, points, "draw", r0=r0),
    }
    facts = {
        "chains": sample.chains,
        "particles": sample.particles or None,
        "stopped_by": "converged" if sample.has_converged else "simulations",
        "simulations": sample.simulations,
        "effective_sample_size": found.ess.min(),
        **_r0_facts(*weighted_quantiles(r0, evenly, _LEVELS)),
    }
    return _fit(problem, groups, facts, warnings)


def from_maximum(problem: Problem, maximum: Maximum) -> BaseFit:
    traced, point = maximum.traced, maximum.point[None]
    # Each filter's histories count by its likelihood, as they would in one large filter.
    count, weights = len(traced.histories), normalised(traced.log_likelihoods)
    random, each = np.random.default_rng([1, problem.seed]), count // len(weights)
    rows = resample(weights.repeat(each) / each, count, random)
    (r0,), unknown = _r0(problem, point), np.full(len(problem.priors), np.nan)
    values = problem.values(np.concatenate(maximum.paths))
    climbs = {name: column.reshape(maximum.climbs.shape) for name, column in values.items()}
    climbs["log_likelihood"] = maximum.climbs
    groups = {
        "parameters": _parameters(problem, np.vstack([point, unknown, unknown])),
        "draws": _sample(problem, point.repeat(count, axis=0), "draw", r0=np.full(count, r0)),
        **_histories(problem, traced, rows),
        "history": xr.Dataset(
            {"value": (("column", "iteration", "search"), list(climbs.values()))},
            {"column": list(climbs)},
        ),
    }
    facts = {
        "log_likelihood": maximum.log_likelihood,
        "log_likelihood_error": maximum.error,
        "aic": 2 * (len(problem.priors) - maximum.log_likelihood),
        "particles": maximum.particles,
        "stopped_by": "iterations",
        "simulations": maximum.simulations,
        "r0": r0 if np.isfinite(r0) else None,
    }
    return _fit(problem, groups, facts, maximum.warnings)


def _histories(problem: Problem, traced: Traced, rows: np.ndarray) -> dict[str, xr.Dataset]:
    histories = traced.histories.take(rows)
    trajectories = _with_noise(problem, histories.means, histories.spreads)
    return {
        "histories": histories.to_dataset(),
        "trajectories": trajectories.assign(ess=("time", traced.ess)),
    }


def _with_noise(problem: Problem, means: np.ndarray, spreads: np.ndarray) -> xr.Dataset:
    predicted = problem.observer.observe(means, spreads, problem.seed, np.arange(len(means)))
    return _trajectories(problem, means, predicted)


def _fit(
    problem: Problem,
    groups: dict[str, xr.Dataset],
    facts: dict[str, Any],
    warnings: list[tuple[str, str]],
) -> BaseFit:
    estimates = groups["parameters"]["estimate"].values.tolist()
    changes: dict[str, Any] = {
        "parameters": joined_parts(dict(zip(problem.priors.names, estimates, strict=True)))
    }
    settings = problem.plan.scenario.settings
    if problem.method.has_chance:  # the posterior is that of this engine at this step
        changes |= {"engine": problem.settings.engine, "dt": problem.runner.dt or settings.dt}
    if "until" not in settings.given and problem.settings.times[-1] > settings.until:
        changes["until"] = float(problem.settings.times[-1])
    scenario = problem.plan.scenario.replace(**{k: v for k, v in changes.items() if v is not None})
    warnings = [*warnings, *beyond_the_population(problem, groups["trajectories"]["fitted"].values)]
    attributes = {
        "name": scenario.name,
        "method": problem.method.name,
        "engine": problem.settings.engine,
        "seed": problem.seed,
        "dt": problem.runner.dt,
        "unit": settings.calendar.unit,
        "start": settings.calendar.start and settings.calendar.start.isoformat(),
        "reading": json.dumps(problem.observer.data.reading),
        "warnings": json.dumps([f"{cause}; {remedy}" for cause, remedy in warnings]),
        "kermack_version": __version__,
        **facts,
    }
    if problem.method.gives_posterior:
        shares = np.random.default_rng([3, problem.seed]).random((DRAWS, len(problem.priors)))
        groups["prior"] = _sample(problem, problem.priors.quantiles(shares), "draw")
    root = xr.Dataset(attrs={key: value for key, value in attributes.items() if value is not None})
    return BaseFit({ROOT: root, **groups}, partial(Scenario.replace, scenario))


def _table(values: Values) -> np.ndarray:
    return np.column_stack(list(values.values()))


def _parameters(problem: Problem, points: np.ndarray) -> xr.Dataset:
    """`points` are the estimate and the two ends of the intervals."""
    priors = problem.priors.by_name.values()
    estimate, low, high = _table(problem.values(points))
    if not problem.method.is_sampled:  # coordinates stop short of bounds at 0 and infinity
        least, most = np.array([prior.support for prior in priors]).T
        low = np.where(points[1] <= problem.priors.bounds()[0], least, low)
        high = np.where(points[2] >= problem.priors.bounds()[1], most, high)
    columns = {
        "estimate": estimate,
        "low": low,
        "high": high,
        "prior": [prior.kind for prior in priors],
        "prior_text": [str(prior) for prior in priors],
        "is_pooled": [int(bool(prior.parents)) for prior in priors],
        "prior_first": [prior.arguments[0] for prior in priors],
        "prior_last": [prior.arguments[-1] for prior in priors],
    }
    variables = {name: ("parameter", column) for name, column in columns.items()}
    return xr.Dataset(variables, {"parameter": problem.priors.names})


def _sample(problem: Problem, points: np.ndarray, row: str, **columns: np.ndarray) -> xr.Dataset:
    variables: dict[str, Any] = {name: (row, column) for name, column in columns.items()}
    variables["value"] = ((row, "parameter"), _table(problem.values(points)))
    return xr.Dataset(variables, {"parameter": problem.priors.names})


def _trajectories(problem: Problem, fitted: np.ndarray, predicted: np.ndarray) -> xr.Dataset:
    observer, calendar = problem.observer, problem.settings.calendar
    coordinates: dict[str, Any] = {
        "draw": np.arange(len(predicted)),
        "time": ("time", observer.data.times, {"unit": calendar.unit}),
        "series": [series.name for series in observer.series],
        "compartment": ("series", [series.compartment or "" for series in observer.series]),
    }
    if calendar.start:
        coordinates["date"] = ("time", calendar.dates(observer.data.times))
    arrays = {"observed": observer.data.exact, "fitted": fitted, "predicted": predicted}
    return xr.Dataset({k: (_BY_DRAW[-v.ndim :], v) for k, v in arrays.items()}, coordinates)


def _predicted(problem: Problem, pool: Pool, points: np.ndarray) -> np.ndarray:
    """Posterior predictive data: a fresh run from each point, with observation noise."""
    predicted, done = np.empty((len(points), *problem.observer.data.values.shape)), 0
    for batch in predictions(problem, pool, problem.values(points)):
        runs = done + np.arange(len(batch.means))
        predicted[runs] = problem.observer.observe(batch.means, batch.spreads, problem.seed, runs)
        done += len(runs)
    return predicted


def _r0(problem: Problem, points: np.ndarray) -> np.ndarray:
    """R0 at each point, before interventions; NaN where the model has none."""
    values = np.full(len(points), np.nan)
    valid, inputs = problem.bind_valid(problem.values(points))
    try:
        if inputs is not None:
            values[valid] = r0_under(disease_free(inputs, interventions=False), problem.steps)
    except (NotDefined, ScenarioError):
        pass
    return np.where(np.isfinite(values), values, np.nan)


def _r0_facts(estimate: float, low: float, high: float) -> dict[str, float]:
    facts = {"r0": estimate, "r0_low": low, "r0_high": high}
    return facts if np.isfinite([estimate, low, high]).all() else {}
