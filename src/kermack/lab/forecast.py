"""The tab Forecast: the next counts, from the fitted model or from the table alone."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from kermack import api
from kermack.forecasting.bare_table import scenario_for_table
from kermack.forecasting.hubverse import END
from kermack.forecasting.record import latest_bands, latest_r
from kermack.forecasting.spec import read_spec
from kermack.inference.spec import DATA_KEYS
from kermack.lab import data
from kermack.lab.draft import FILE, Draft
from kermack.lab.fit import FIT
from kermack.lab.observations import REPORTED, Observation, observations_of
from kermack.lab.work import (
    Answer,
    Downloads,
    Headline,
    Note,
    Request,
    checked,
    people,
    population_size,
)
from kermack.objects.forecast import Forecast
from kermack.readers.nodes import from_python
from kermack.scenario.walks import is_walk
from kermack.views import numbers
from kermack.views.blocks import Chart, Section, Text
from kermack.views.fan_charts import locations_by_size, plot_forecast
from kermack.views.forecasts import forecast_sections


def has_model(request: Request) -> bool:
    """Whether the scenario's own model can forecast: it is fitted, or it learns as it goes."""
    scenario = request.draft.scenario
    return bool(request.fitted) or any(map(is_walk, scenario.parameter_nodes.values()))


def uses_model(request: Request) -> bool:
    return has_model(request) and request.choices.source != "table"


def work(request: Request, earlier: Answer | None) -> Answer | Note:
    draft, choices = request.draft, request.choices
    if not draft.at("fit", "data"):
        return data.NO_TABLE
    basis = replace(request, choices=replace(choices, series="", step=0))
    if earlier and earlier.found[0] == basis:
        return _answer(request, earlier.found)
    checked(draft, lambda whole: [whole.replace(runs=1)])
    data.check(draft)
    if uses_model(request):
        return _answer(request, (basis, *_from_model(request)))
    new = next((each for each in observations_of(draft) if each.is_new), None)
    if new is None or draft.at("fit", "by") or "by" in new.written:
        text = "From a table alone, only one series of new counts can be forecast."
        if request.fitted:
            return Note(
                text, "Use the fit", {"action": "choose", "name": "source", "value": "model"}
            )
        return Note(f"{text} For this table, fit the model first.", "Fit", FIT)
    return _answer(request, (basis, *_from_table(request, new)))


def _from_model(request: Request) -> tuple[Forecast, str, Note]:
    scenario, fitted = request.draft.scenario, request.fitted
    if fitted is None:
        note = Note(f"From the model {scenario.name}, which learns its unknowns as it goes.")
        return api.forecast(scenario), f'km.forecast("{FILE}")', note
    fitted.warn_again()
    note = Note(
        f"From your fit of {scenario.name} by {fitted.fit.method}. It "
        "expects transmission to go on as that model has it."
    )
    found = api.forecast(fitted.fit, **fitted.changes_for(scenario))
    return found, f'km.forecast(km.fit("{FILE}"))', note


def _from_table(request: Request, new: Observation) -> tuple[Forecast, str, Note]:
    draft, days = request.draft, request.choices.generation_time
    source, size = draft.scenario.section("fit").value["data"], round(population_size(draft))
    options = _table_options(draft, new) | {"size": size}
    share = draft.scenario.parameters[REPORTED] if new.is_share else 1
    counted = "all infections" if share == 1 else f"the share {share} of infections"
    parameters = {"generation_time": from_python(days, "Generation time").positive()}
    changes: dict[str, Any] = {
        "horizon": read_spec(draft.scenario).horizon,
        "parameters": parameters | ({"reported": share} if new.is_share else {}),
        "seed": draft.scenario.settings.seed,
    }
    scenario = scenario_for_table(source, from_python(options, origin=source.origin).entries())
    keywords = ", ".join(f"{key}={value!r}" for key, value in (options | changes).items())
    note = Note(
        f"From the table alone, among {people(size)} people: a built-in model, whose R wanders, "
        f"follows {new.name!r} and takes it for {counted}."
        + " Your fit is not used."
        * request.has_fitted
    )
    return api.forecast(scenario, **changes), f"km.forecast({source.plain()!r}, {keywords})", note


def _table_options(draft: Draft, new: Observation) -> dict[str, Any]:
    fit = draft.plain("fit")
    options = {key: x for key, x in (fit | new.written).items() if key in DATA_KEYS}
    if where := fit.get("where", {}) | new.written.get("where", {}):
        options["where"] = where
    if new.is_total:
        options["differences"] = True
    return options | {"column": new.written.get("column", new.name)}


def _answer(request: Request, found: tuple[Request, Forecast, str, Note]) -> Answer:
    _, forecast, command, note = found
    locations = locations_by_size(forecast)
    location = request.choices.series if request.choices.series in locations else locations[0]
    bands = latest_bands(forecast).query("location == @location")
    bands = bands[bands["target"] == bands["target"].iloc[0]]
    first, *rest = sections = forecast_sections(forecast)
    others = [x for x in first.blocks[len(locations) == 1 :] if not isinstance(x, Text)]
    caption = "The data, and the median of the coming counts within its 50% and 90% ranges."
    return Answer(
        request.draft,
        _headlines(forecast, bands, location),
        lead=[Chart(partial(plot_forecast, forecast, location, bands["target"].iloc[0]), caption)],
        rest=lambda: [Section("Each series", others)] * bool(others) + [*map(_for_the_lab, rest)],
        downloads=Downloads(
            "forecast.csv", lambda: [forecast.quantiles], lambda: sections, command
        ),
        notes=[note],
        verdict=first.title,
        onward={"compare": "Ask what if"} if request.fitted else {"fit": "Fit a model"},
        found=found,
    )


def _for_the_lab(section: Section) -> Section:
    advice = "; the option --set changes them"
    blocks = [
        Text(x.text.replace(advice, "")) if isinstance(x, Text) else x for x in section.blocks
    ]
    return replace(section, blocks=blocks)


def _headlines(forecast: Forecast, bands: pd.DataFrame, location: str) -> list[Headline]:
    headlines, r = [], latest_r(forecast)
    for _, row in (r if len(r) == 1 else r[r["location"] == location]).iterrows():
        within = f"90%: {row['low_90']:.2f} to {row['high_90']:.2f}"
        headlines.append(Headline("R now", f"{row['median']:.2f}", within))
    for _, row in bands.iloc[sorted({0, len(bands) - 1})].iterrows():
        end = row[END]
        when = numbers.date(end) if isinstance(end, pd.Timestamp) else f"time {end:g}"
        within = f"90%: {people(row['low_90'])} to {people(row['high_90'])}"
        headlines.append(Headline(f"{row['target']}, {when}", people(row["median"]), within))
    return headlines
