"""The public functions. Each takes a path, an example's name, a dict or a loaded scenario."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from kermack.comparison.alternatives import check_alternatives
from kermack.engines.registry import solved_inputs
from kermack.errors import Place, ScenarioError
from kermack.plan.build import build_plan, population_of
from kermack.plan.outcomes import outcomes_of
from kermack.plan.uncertain import uncertain_of
from kermack.readers.nodes import Node, from_python
from kermack.scenario.scenario import SECTIONS, Scenario, check_uncertain_is_used, open_scenario
from kermack.scenario.settings import SIMULATION_KEYS, read_settings

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from kermack.objects.comparison import Comparison
    from kermack.objects.filter_result import FilterResult
    from kermack.objects.fit import Fit
    from kermack.objects.forecast import Forecast
    from kermack.objects.result import Result
    from kermack.objects.sensitivity import Sensitivity
    from kermack.objects.theory import Theory

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load(source: Source) -> Scenario:
    """Read and check a scenario.

    Args:
        source: A scenario's path, an example's name, a dict, or a loaded scenario.

    Returns:
        An immutable Scenario, whose `replace` gives a changed copy.

    Example:
        >>> km.load("flatten-the-curve")
        <Scenario 'Flattening the curve': S, I, R>
    """
    scenario = _opened(source, {})
    plan = solved_inputs(build_plan(scenario)).plan
    uncertain_of(plan)
    outcomes_of(plan)
    return scenario


def simulate(source: Source, *, scheduler: Any = None, **changes: Any) -> "Result":
    """Run a scenario on one engine.

    Args:
        source: A scenario's path, an example's name, a dict, or a loaded scenario.
        scheduler: A Dask scheduler's address, or a Dask client. By default this machine runs it.
        **changes: Keys of `simulation`, such as `engine`, `runs`, `seed` and `until`, or sections.
            `parameters` and `simulation` change key by key, and any other section whole.

    Returns:
        A Result.

    Example:
        >>> km.simulate("flatten-the-curve", engine="binomial", runs=20, seed=1)
        <Result 'Flattening the curve': 20 runs of binomial to day 250, seed 1>
    """
    from kermack.ensemble.simulate import bind_runs, simulate_inputs, with_seed
    from kermack.objects.result import Result

    inputs = bind_runs(with_seed(_opened(source, changes)))
    return Result(simulate_inputs(inputs, scheduler))


def analyze(source: Source, **changes: Any) -> "Theory":
    """Derive R0, the growth rate, the final size and the rest of a scenario's theory.

    Args:
        source: A scenario's path, an example's name, a dict, or a loaded scenario.
        **changes: The keywords of `kermack.simulate`.

    Returns:
        A Theory.

    Example:
        >>> round(km.analyze("flatten-the-curve").herd_immunity, 2)
        0.6
    """
    from kermack.objects.theory import Theory

    return Theory(solved_inputs(build_plan(_opened(source, changes))))


def fit(source: Source, *, scheduler: Any = None, **keywords: Any) -> "Fit":
    """Fit a scenario's parameters to data, by least squares, maximum likelihood, MCMC or ABC.

    Args:
        source: A scenario's path, an example's name, a dict, or a loaded scenario.
        scheduler: A Dask scheduler's address, or a Dask client. By default this machine runs it.
        **keywords: Keys of `fit`, such as `data`, `observe`, `priors` and `method`; `checkpoint`, a
            file that a long fit saves to and resumes from; and the keywords of `kermack.simulate`.

    Returns:
        A Fit.

    Example:
        >>> round(km.fit("boarding-school", method="least-squares").r0, 1)
        3.8
    """
    from kermack.inference.fitting import fit
    from kermack.objects.fit import Fit

    return Fit(fit(*_with_fit_options(source, keywords), scheduler))


def particle_filter(source: Source, particles: int = 1000, **keywords: Any) -> "FilterResult":
    """Weigh a model with chance in it against data, at the scenario's own values.

    Args:
        source: A scenario whose `fit` section has `data`, and `observe` with its noise.
        particles: How many to use. The error of the log-likelihood falls as their square root.
        **keywords: Keys of `fit` that say what is observed, and those of `kermack.simulate`.

    Returns:
        A FilterResult, with `log_likelihood`, `ess`, `states` and `plot`.

    Example:
        >>> cases = {"in_bed": {"value": "I", "noise": "normal", "sd": 40}}
        >>> round(km.particle_filter("boarding-school", observe=cases).log_likelihood, -1)
        -70.0
    """
    from kermack.inference.filtering.single import run_filter
    from kermack.objects.filter_result import FilterResult

    return FilterResult(run_filter(*_with_fit_options(source, keywords), particles))


def _with_fit_options(source: Source, keywords: Mapping[str, Any]) -> tuple[Scenario, dict]:
    changes = {key: keywords[key] for key in keywords if key in (*SECTIONS, *SIMULATION_KEYS)}
    return _opened(source, changes), {k: v for k, v in keywords.items() if k not in changes}


def compare(
    source: "Source | Fit",
    *,
    engines: Sequence[str] | None = None,
    scheduler: Any = None,
    **changes: Any,
) -> "Comparison":
    """Run a scenario beside its `alternatives` and `sweep`, or on several engines, on one seed.

    Args:
        source: What `kermack.simulate` takes, or a Fit or its file, in which case each run takes
            one of its draws.
        engines: The engines on which to run the baseline alone.
        scheduler: A Dask scheduler's address, or a Dask client. By default this machine runs it.
        **changes: The keywords of `kermack.simulate`.

    Returns:
        A Comparison.

    Example:
        >>> list(km.compare("flatten-the-curve", engines=["ode", "binomial"]).results)
        ['ode', 'binomial']
    """
    from kermack.comparison.compare import compare
    from kermack.objects.comparison import Comparison

    if fitted := fit_in(source):
        return fitted.compare(engines=engines, scheduler=scheduler, **changes)
    return Comparison(compare(_opened(source, changes), engines, scheduler))


def forecast(
    source: Any,
    horizon: int | None = None,
    as_of: Any = None,
    *,
    scheduler: Any = None,
    **keywords: Any,
) -> "Forecast":
    """Forecast the next periods' counts, and estimate the reproduction number up to now.

    Args:
        source: A scenario with a `fit` section, as `kermack.simulate` takes it; a Fit, or its
            file; or a table of dates and counts with `size`, which gets a built-in model.
        horizon: How many periods. By default the scenario's, or 4.
        as_of: Use only what was known on this day. By default everything.
        scheduler: A Dask scheduler's address, or a Dask client. By default this machine runs it.
        **keywords: Keys of `forecast` and of `fit`, and the keywords of `kermack.simulate`. For a
            table, `size` (people, or each place's), `column` and any option of a table.

    Returns:
        A Forecast.

    Example:
        >>> weeks = {"week": [f"2024-W{n:02}" for n in range(1, 5)], "cases": [9, 21, 38, 85]}
        >>> km.forecast(weeks, horizon=2, size=10**6, particles=200).quantiles.shape
        (46, 8)
    """
    from kermack.forecasting.forecasts import run_forecast
    from kermack.objects.forecast import Forecast

    scenario, fitted = _to_forecast(source, keywords | {"horizon": horizon, "as_of": as_of})
    return Forecast(run_forecast(scenario, fitted, scheduler))


def backtest(
    source: Any, dates: Any = None, *, baseline: Any = None, scheduler: Any = None, **keywords: Any
) -> "Forecast":
    """Forecast as of each of some past days, and score that against what came later.

    Args:
        source: A scenario or a table, as `kermack.forecast` takes them.
        dates: A list of days; or `{"from": A, "to": B}`, for each vintage or week in that range.
            By default the last six.
        baseline: Forecasts to measure skill against, as `kermack.score` takes them. By default the
            last count again, give or take the changes of the past.
        scheduler: A Dask scheduler's address, or a Dask client. By default this machine runs it.
        **keywords: Those of `kermack.forecast`.

    Returns:
        A Forecast, with `scores`.

    Example:
        >>> weeks = {"week": [f"2024-W{n:02}" for n in range(1, 5)], "cases": [9, 21, 38, 85]}
        >>> km.backtest(weeks, ["2024-01-21"], size=10**6, particles=200).scores.observed.tolist()
        [85.0]
    """
    from kermack.forecasting.forecasts import run_backtest
    from kermack.objects.forecast import Forecast

    scenario, fitted = _to_forecast(source, keywords)
    if fitted is not None:
        raise ScenarioError("a fit has seen the later data", "back-test its scenario instead")
    given = from_python(dates, "dates"), _quantiles(baseline, "baseline")
    return Forecast(run_backtest(scenario, *given, scheduler))


def score(forecasts: Any, truth: Any, baseline: Any = None) -> "pd.DataFrame":
    """Score quantile forecasts, Kermack's or any other team's, against what happened.

    Args:
        forecasts: A Forecast, or quantiles in the hubverse's form: a DataFrame, a file, a list of
            files or a hub's folder.
        truth: A table of dates, locations and counts. Of vintages, the latest is used.
        baseline: Other forecasts of the same things, in any of those forms.

    Returns:
        A DataFrame with a row for each forecast that has a truth: what was forecast, `observed`,
        the weighted interval score `wis` and its parts `overprediction`, `underprediction` and
        `dispersion`, `absolute_error`, `covered_50`, `covered_95` and `baseline_wis`.

    Example:
        >>> quantiles = {
        ...     "target_end_date": ["2024-01-06"] * 3,
        ...     "output_type": ["quantile"] * 3,
        ...     "output_type_id": [0.25, 0.5, 0.75],
        ...     "value": [6, 10, 15],
        ... }
        >>> km.score(quantiles, {"date": ["2024-01-06"], "cases": [17]}).wis.round(2).tolist()
        [5.17]
    """
    from kermack.forecasting.scores import score_files

    given = _quantiles(forecasts, "forecasts"), from_python(truth, "truth")
    return score_files(*given, _quantiles(baseline, "baseline"))


def sensitivity(
    source: "Source | Fit", runs: int = 1024, *, scheduler: Any = None, **changes: Any
) -> "Sensitivity":
    """Share out each outcome's variance among the `uncertain` parameters, as Sobol indices.

    What each alternative averts is analysed too. Where runs have chance of their own, its share
    is the row `chance`.

    Args:
        source: What `kermack.compare` takes. A Fit's parameters count as one input, `fit`.
        runs: The points in each of two samples. With d inputs, each alternative runs
            `runs * (d + 2)` times, or twice that with chance.
        scheduler: A Dask scheduler's address, or a Dask client. By default this machine runs it.
        **changes: The other keywords of `kermack.simulate`.

    Returns:
        A Sensitivity, with `table` and `plot`.

    Example:
        >>> found = km.sensitivity("hospital-beds", runs=16, alternatives={})
        >>> found.table.loc[("deaths", "efficacy"), "total"].item()
        0.0
    """
    from kermack.comparison.sensitivity import sensitivity
    from kermack.inference.projection import sensitivity_of_projections
    from kermack.objects.sensitivity import Sensitivity

    if fitted := fit_in(source):
        return Sensitivity(sensitivity_of_projections(fitted, changes, runs, scheduler))
    return Sensitivity(sensitivity(_opened(source, changes), runs, scheduler))


def fit_in(source: Any) -> "Fit | None":
    """The source as a Fit, if it is one or a file that holds one."""
    from kermack.results.netcdf import is_netcdf

    found = read(source) if isinstance(source, str | os.PathLike) and is_netcdf(source) else source
    if hasattr(found, "projection_draws"):
        return cast("Fit", found)
    if found is not source:
        raise ScenarioError(
            f"the file holds a {type(found).__name__}, not a fit",
            "give a scenario, or the result.nc that `kermack fit` wrote",
            Place(str(source)),
        )
    return None


def read(path: str | os.PathLike[str]) -> Any:
    """Open a file that this or any earlier release of Kermack has saved.

    Args:
        path: A file written by `save`, or by `--out` on the command line.

    Returns:
        The Result, Fit, Comparison or Forecast that it holds.

    Example:
        >>> km.simulate("flatten-the-curve").save("flu.nc")
        >>> km.read("flu.nc").engine
        'ode'
    """
    from kermack.comparison.comparison_file import restore_comparison
    from kermack.objects.comparison import Comparison
    from kermack.objects.result import Result
    from kermack.results.netcdf import read_groups
    from kermack.results.result_file import restore_result

    if not isinstance(path, str | os.PathLike):
        raise ScenarioError(f"a {type(path).__name__} is no path", "give the path of a saved file")
    (kind, groups), folder = read_groups(path), Path(path).expanduser().resolve().parent
    if kind == "result":
        return Result(restore_result(groups, folder))
    if kind == "comparison":
        return Comparison(restore_comparison(groups, folder))
    if kind == "fit":
        from kermack.inference.fit_file import restore
        from kermack.objects.fit import Fit

        return Fit(restore(groups, folder))
    if kind == "forecast":
        from kermack.forecasting.record import restore_forecast
        from kermack.objects.forecast import Forecast

        return Forecast(restore_forecast(groups, folder))
    raise ScenarioError(
        f"the file holds a {kind}, not a result",
        "pass a checkpoint to fit() to resume it",
        Place(str(path)),
    )


def read_table(source: Any, **options: Any) -> "pd.DataFrame":
    """Read a table as a fit or a parameter would, to see how it is understood.

    Args:
        source: A file's path, a DataFrame or a dict of columns.
        **options: Any option of a table, such as `where`, `time`, `weeks`, `tally`, `sum` or
            `by`; `column`, to read only that one; and the simulation's `start` and `unit`.

    Returns:
        A DataFrame. If its rows are dated, `period_start` and `date` are each row's first and
        last day. `attrs["reading"]` has the lines that say how it was read.

    Example:
        >>> table = km.read_table({"week": ["2024-W03", "2024-W04"], "cases": [399, 1110]})
        >>> table.attrs["reading"]
        ['cases: 2 weekly counts, 15 January to 28 January 2024, ISO weeks']
    """
    from kermack.readers.series.preview import PREVIEW_KEYS, preview

    given = from_python(options).fields((*PREVIEW_KEYS, "start", "unit"))
    clock = from_python({key: given.pop(key) for key in ("start", "unit") if key in given})
    calendar = read_settings(clock).calendar
    return preview(from_python(source, "source"), given, calendar.start, calendar.unit)


def countries() -> "pd.DataFrame":
    """List the countries whose ages and contact matrices are bundled.

    Returns:
        A DataFrame of each country's `code`, `name` and `population`.

    Example:
        >>> km.countries().set_index("code").loc["KEN", "name"]
        'Kenya'
    """
    from kermack.populations.countries import list_countries

    return list_countries()


def contact_matrix(
    source: Source, *, layer: str | None = None, ages: Sequence[float] | None = None
) -> "pd.DataFrame":
    """Tabulate who meets whom in a scenario's population.

    Args:
        source: A scenario's path, an example's name, a dict, or a loaded scenario.
        layer: One layer of contacts. By default the sum of all.
        ages: For a network, campus or town whose people have ages, the lowest age of each band.

    Returns:
        A DataFrame of the contacts that one person of each row's group has with each column's, in a
        unit of time.

    Example:
        >>> km.contact_matrix("uk-kenya", layer="school").shape
        (16, 16)
    """
    from kermack.populations.summary import contact_table

    return contact_table(population_of(open_scenario(source)), layer, ages)


def plot_contacts(
    source: Source,
    *,
    layer: str | None = None,
    ages: Sequence[float] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw `contact_matrix` as a heat map.

    Args:
        source: A scenario's path, an example's name, a dict, or a loaded scenario.
        layer: One layer of contacts. By default the sum of all.
        ages: For a network, campus or town whose people have ages, the lowest age of each band.
        ax: The Matplotlib axes to draw on. By default a new figure.

    Returns:
        The axes.

    Example:
        >>> ax = km.plot_contacts("uk-kenya", layer="school")
    """
    from kermack.views.contacts import plot_matrix

    scenario = open_scenario(source)
    matrix = contact_matrix(scenario, layer=layer, ages=ages)
    return plot_matrix(matrix.to_numpy(), list(matrix.index), scenario.settings.calendar.unit, ax)


def _quantiles(source: Any, key: str) -> Node:
    return from_python(getattr(source, "quantiles", source), key)


def _to_forecast(source: Any, keywords: Mapping[str, Any]) -> tuple[Scenario, "Fit | None"]:
    """A source's scenario, with the keywords in it; and its fit, if it is one."""
    from kermack.forecasting.sources import open_source
    from kermack.forecasting.spec import as_restated, with_keywords

    scenario, fitted, rest = open_source(fit_in(source) or source, keywords)
    changes = {key: value for key, value in rest.items() if key in (*SECTIONS, *SIMULATION_KEYS)}
    options = {key: value for key, value in rest.items() if key not in changes}
    changed = with_keywords(as_restated(scenario, _opened(scenario, changes)), options)
    return changed, cast("Fit", fitted)


def _opened(source: Any, changes: Mapping[str, Any]) -> Scenario:
    """The scenario with its changes, checked for misspelt keys in every section."""
    given = {
        k: v
        for k, v in changes.items()
        if v is not None or k not in ("parameters", "seed", "engine", "runs")
    }
    scenario = open_scenario(source, changes.get("start")).replace(**given)
    check_alternatives(scenario)
    check_uncertain_is_used(scenario)
    if scenario.section("fit").value is not None:
        from kermack.inference.spec import check_keys

        check_keys(scenario)
    if scenario.section("forecast").value is not None:
        from kermack.forecasting.spec import read_spec

        read_spec(scenario)
    return scenario
