"""Forecasts as of one day or of many, and their scores against what came later."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kermack import progress
from kermack.ensemble.pool import open_pool
from kermack.ensemble.simulate import with_seed
from kermack.forecasting.assembly import DayForecast, assemble, counts_table
from kermack.forecasting.hubverse import END, read_quantiles
from kermack.forecasting.known import (
    Known,
    as_known,
    read_history,
    read_known,
    tables_of,
    time_node,
)
from kermack.forecasting.members import Member, member_names, members_of
from kermack.forecasting.prediction import predict
from kermack.forecasting.record import BaseForecast
from kermack.forecasting.scores import beside, score_quantiles
from kermack.forecasting.spec import ForecastSpec, read_spec, targets_of
from kermack.inference.fitted import BaseFit
from kermack.readers.filters import in_range
from kermack.readers.nodes import Node
from kermack.readers.periods.periods import Periods
from kermack.scenario.scenario import Scenario

_USUAL_DATES, _FEWEST_BEFORE = 6, 6  # of a back-test that names none; the periods before its first
_COMPLETE = 0.9  # a count that is less so is no truth yet


def run_forecast(scenario: Scenario, fitted: BaseFit | None, scheduler: Any) -> BaseForecast:
    scenario, spec = with_seed(scenario), read_spec(scenario)
    if fitted is not None:  # its time 0 and its parameters are settled
        spec = replace(spec, window=None, learn={})
    as_of = spec.as_of or scenario.section("fit").entries().get("as_of")
    return _joined(scenario, spec, list(_each_day(scenario, fitted, spec, [as_of], scheduler)))


def run_backtest(scenario: Scenario, dates: Node, baseline: Node, scheduler: Any) -> BaseForecast:
    """`as_of` is then the day on which the truth is read."""
    scenario, spec = with_seed(scenario), read_spec(scenario)
    theirs = None if baseline.value is None else read_quantiles(baseline)
    as_of = spec.as_of or scenario.section("fit").entries().get("as_of")
    truth = counts_table(read_history(scenario, as_of), _targets(scenario, spec))
    days = _each_day(
        scenario, None, spec, _days(as_known(scenario, as_of), dates), scheduler, theirs is None
    )
    found = _joined(scenario, spec, list(days))
    tables = found._tables
    truth = truth[truth.pop("completeness") >= _COMPLETE]
    tables["truth"] = truth[truth["date"] >= tables["data"]["date"].min()].reset_index(drop=True)
    truth = truth.rename(columns={"date": END, "value": "observed"})
    scores = score_quantiles(found.quantiles.drop(columns="output_type"), truth, dates)
    flat = tables.pop("baseline", pd.DataFrame()).drop(columns="output_type", errors="ignore")
    if theirs is not None and theirs.get("target", truth["target"]).nunique() == 1:
        truth = truth if truth["target"].nunique() > 1 else truth.drop(columns="target")
    tables["scores"] = (
        beside(scores, flat if theirs is None else theirs, truth, baseline)
        if len(scores)
        else scores.assign(baseline_wis=np.nan)
    )
    return found


def _targets(scenario: Scenario, spec: ForecastSpec) -> dict[str, str]:
    section = scenario.section("fit").fields(scenario.section("fit").entries(), ["observe"])
    return targets_of(spec, list(section["observe"].entries()))


def _days(scenario: Scenario, dates: Node) -> list[Node | None]:
    """Those listed; or in a range, each vintage or each week. By default the last few."""
    if dates.value is not None and not dates.is_mapping:
        if not dates.one_or_more():
            raise dates.error("there is no date to forecast from", "list at least one")
        return [*dates.one_or_more()]
    timed = next(iter(tables_of(scenario).values()))
    rows = read_history(scenario, None)[0].rows
    periods, releases = rows.take(rows.is_filled).periods, timed.releases
    if releases and releases.versions is not None:
        times = np.unique(releases.published)
        times = times if dates.is_mapping else times[:-1]  # the last has nothing to be scored on
    else:
        week = max(1, round(7 / rows.days_per_step / float(np.median(rows.lengths))))
        times = periods.ends[max(_FEWEST_BEFORE, 2 * week) - 1 :][::-week][:0:-1]
    if not len(times):
        raise timed.table.error("the data are too short for a back-test", "name its `dates`")
    days = Periods(times, periods.columns, "date" if periods.is_dated else periods.kind)
    if dates.is_mapping:
        times = times[in_range(days, dates, timed.start, timed.unit)]
    return [
        time_node(days, time, dates)
        for time in times[0 if dates.is_mapping else -_USUAL_DATES :].tolist()
    ]


def _each_day(
    scenario: Scenario,
    fitted: BaseFit | None,
    spec: ForecastSpec,
    days: list[Node | None],
    scheduler: Any,
    with_baseline: bool = False,
) -> Iterator[DayForecast]:
    """Every member of every day is a task. Days with the same last period count once."""
    targets, size = _targets(scenario, spec), len(member_names(scenario, spec))
    waiting: deque[tuple[Known, Member]] = deque()

    def tasks() -> Iterator[Member]:
        ends = set()
        for as_of in days:
            known = read_known(scenario, spec, as_of)
            if known.future.starts[0] not in ends:
                ends.add(known.future.starts[0])
                first = next(iter(targets))
                for member in members_of(scenario, fitted, spec, known, first, scheduler):
                    waiting.append((known, member))
                    yield member

    with open_pool(scenario.settings.workers, scheduler) as pool:
        progress.advance("Forecasting", 0, size * len(days))
        forecasts = []
        for done, found in enumerate(pool.map(predict, None, tasks()), 1):
            forecasts.append(found)
            progress.advance("Forecasting", done, size * len(days))
            if len(forecasts) == size:
                knowns, members = zip(*(waiting.popleft() for _ in range(size)), strict=True)
                yield assemble(knowns[0], targets, list(members), forecasts, with_baseline)
                forecasts = []
        progress.advance("Forecasting", size * len(days), size * len(days))


def _assumed(scenario: Scenario, spec: ForecastSpec) -> dict[str, float]:
    """The parameters that are plain numbers, whatever the data say."""
    priors = scenario.section("fit").entries().get("priors")
    free = {*spec.learn, *(priors.entries() if priors else ())}
    nodes = scenario.parameter_nodes.items()
    return {name: node.value for name, node in nodes if node.is_number and name not in free}


def _joined(scenario: Scenario, spec: ForecastSpec, days: list[DayForecast]) -> BaseForecast:
    days.sort(key=lambda day: day.samples["reference_date"].values[0])
    tables = {
        name: pd.concat([day.tables[name] for day in days], ignore_index=True)
        for name in days[0].tables
    }
    samples = xr.concat([day.samples for day in days], "reference_date", join="outer")
    about = {
        "name": scenario.name,
        "description": scenario.description,
        "seed": scenario.settings.seed,
        "members": member_names(scenario, spec),
        "notes": days[-1].notes,
        "astray": days[-1].astray,
        "assumed": _assumed(scenario, spec),
    }
    return BaseForecast(about, tables, samples, scenario)
