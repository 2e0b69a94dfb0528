"""forecast, backtest and score."""

import contextlib
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from kermack import api
from kermack.atomic import Writer
from kermack.cli import outputs
from kermack.cli.options import parse_range, parse_value
from kermack.cli.session import Session
from kermack.cli.tables import table_options
from kermack.cli.work import deliver, load
from kermack.errors import KermackWarning, ScenarioError
from kermack.forecasting.bare_table import is_bare_table
from kermack.forecasting.forecasts import run_forecast
from kermack.forecasting.record import BaseForecast, save_forecast
from kermack.forecasting.scores import score_summary
from kermack.forecasting.sources import open_source
from kermack.forecasting.spec import as_restated, with_keywords
from kermack.inference.fitted import BaseFit
from kermack.inference.spec import DATA_KEYS
from kermack.scenario.scenario import Scenario
from kermack.views.blocks import Section
from kermack.views.forecasts import forecast_sections
from kermack.views.scores import score_sections


def forecast(
    session: Session, source: str, json: bool, out: Path | None = None, **options: Any
) -> None:
    is_bare, scheduler = is_bare_table(source), options.pop("scheduler", None)
    if is_bare and not (out or json):
        out = Path(f"{Path(source).name.partition('.')[0]}-forecast")
    scenario, fitted = _open(source, options, out)
    found = run_forecast(scenario, fitted, scheduler)
    files = (
        {"scenario.yaml": outputs.text(lambda: scenario.to_yaml(out).rstrip())} if is_bare else {}
    )

    def sections() -> list[Section]:
        is_small = is_bare and found.samples.sizes["location"] == 1
        return forecast_sections(found, _lately(found.scenario, scheduler) if is_small else None)

    _deliver(session, found, sections, files, json, out)


def _lately(scenario: Scenario, scheduler: Any) -> BaseForecast | None:
    """A back-test of the last few weeks, if the data reach back far enough for one."""
    with warnings.catch_warnings(), contextlib.suppress(ScenarioError):
        warnings.simplefilter("ignore", KermackWarning)  # they would be of other days' forecasts
        return api.backtest(scenario, scheduler=scheduler)
    return None


def backtest(
    session: Session,
    source: str,
    json: bool,
    dates: str | None = None,
    baseline: str | None = None,
    out: Path | None = None,
    **options: Any,
) -> None:
    days: Any = None
    if dates is not None:
        is_range = ".." in dates
        days = [parse_value(day, "--dates") for day in dates.split(",") if day and not is_range]
        days = parse_range(dates, "--dates") if is_range else days
    scheduler = options.pop("scheduler", None)
    scenario, fitted = _open(source, options, out)
    found = api.backtest(fitted or scenario, days, baseline=baseline, scheduler=scheduler)
    assert found.scores is not None
    files = {"scores.csv": outputs.table([found.scores])}
    _deliver(session, found, lambda: forecast_sections(found), files, json, out)


def _open(
    source: str, options: dict[str, Any], out: Path | None
) -> tuple[Scenario, BaseFit | None]:
    settings = options.pop("settings", [])
    if is_bare_table(source):  # the table's own options are needed before there is a scenario
        own = [x for x in settings if x.partition("=")[0].strip().removeprefix("fit.") in DATA_KEYS]
        settings = [x for x in settings if x not in own]
        options["settings"] = [x.removeprefix("fit.") for x in own]
    keywords = table_options(options)
    for key in options.keys() & {"size", "as_of"}:
        text = (
            keywords[key].replace(",", "")
            if key == "size" and keywords[key][0].isdigit()
            else keywords[key]
        )
        keywords[key] = parse_value(text, f"--{key.replace('_', '-')}")
    scenario, fitted, rest = open_source(api.fit_in(source) or source, keywords)
    rest["settings"] = settings
    changed = as_restated(scenario, load(scenario, rest, out))
    return with_keywords(changed, rest), fitted


def _deliver(
    session: Session,
    found: BaseForecast,
    sections: Callable[[], list[Section]],
    files: dict[str, Writer],
    json: bool,
    out: Path | None,
) -> None:
    files = files | {
        "forecast.csv": outputs.table([found.quantiles]),
        "effective_r.csv": outputs.table([found.effective_r]),
        "result.nc": partial(save_forecast, found),
    }
    deliver(session, outputs.Heading(found.name, ""), found.summary(), sections, files, json, out)


def score(
    session: Session,
    forecasts: str,
    truth: str,
    json: bool,
    baseline: str | None = None,
    out: Path | None = None,
) -> None:
    if out:
        outputs.check_writable(out)
    scores = api.score(forecasts, truth, baseline)
    files = {"scores.csv": outputs.table([scores])}
    heading = outputs.Heading(Path(forecasts).name, f"Scored against {truth}.")
    deliver(
        session, heading, score_summary(scores), lambda: score_sections(scores), files, json, out
    )
