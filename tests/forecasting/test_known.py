"""Nothing later reaches a forecast, and what is learned from the past is right."""

import numpy as np
import pandas as pd
import pytest

import kermack as km
from kermack.scenario import library

DAYS = pd.date_range("2024-01-01", periods=70)
WEEKS = pd.date_range("2021-01-09", periods=150, freq="7D")


def arrivals(data, flow="speed", parameters=None, **fit):
    return {
        "model": {"compartments": ["X"], "transitions": {"arrival": {"to": "X", "flow": flow}}},
        "parameters": {"speed": {"walk": 100, "sd": 0.05}} | (parameters or {}),
        "population": {"size": 1000},
        "simulation": {"engine": "euler", "dt": 1, "seed": 1},
        "fit": {"data": data, "observe": {"count": {"value": "arrival", "noise": "poisson"}}} | fit,
        "forecast": {"particles": 500, "window": 28},
    }


def assert_same(first, second):
    for name in ("quantiles", "effective_r", "data"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name))


@pytest.mark.filterwarnings("ignore:.*did not follow")
def test_later_vintages_change_nothing_that_flusight_learns():
    table = pd.read_csv(library.examples()["flusight"].with_name("vintages.csv.gz"), dtype=str)
    table = table[table.location.isin(["06", "48"])]
    is_later = table.as_of > "2024-01-10"
    options = {"population": {"places": {"06": 39e6, "48": 31e6}}, "particles": 100}
    spoilt = table.assign(value=table.value.mask(is_later, "7"))
    first, *others = (
        km.forecast("flusight", as_of="2024-01-10", data=data, **options)
        for data in (table, spoilt, table[~is_later])
    )
    for other in others:
        assert_same(first, other)


@pytest.mark.filterwarnings("ignore:.*nearest value holds")
def test_later_rows_change_nothing_in_the_data_or_in_a_parameters_series():
    def forecast(later):
        values = np.where(DAYS <= "2024-02-20", 1, later)
        tests = {"file": pd.DataFrame({"date": DAYS, "tests": values}), "column": "tests"}
        data = pd.DataFrame({"date": DAYS, "count": 100 * values})
        scenario = arrivals(data, "speed * tests", {"tests": tests | {"interpolate": "linear"}})
        return km.forecast(scenario, as_of="2024-02-20", start="2024-01-01")

    assert_same(forecast(1), forecast(50))


def test_a_fit_that_saw_later_data_is_refused():
    scenario = arrivals(pd.DataFrame({"time": range(1, 9), "count": 100}), parameters={"speed": 9})
    fitted = km.fit(scenario, priors={"speed": {"dist": "uniform", "low": 1, "high": 500}})
    with pytest.raises(km.ScenarioError, match="not known by 6"):
        km.forecast(fitted, as_of=6)


def test_a_line_lists_late_reports_are_made_up_for():
    random = np.random.default_rng(1)
    onsets = DAYS.repeat(random.poisson(100, len(DAYS)))
    reports = onsets + pd.to_timedelta(random.geometric(0.25, len(onsets)) - 1, "D")
    cases = pd.DataFrame({"onset": onsets, "report_date": reports})
    scenario = arrivals(cases, time="onset", tally="day")
    forecast = km.forecast(scenario, 1, DAYS[-1])
    shares = forecast.data.completeness[::-1][:8].to_numpy()
    assert shares == pytest.approx(1 - 0.75 ** np.arange(1, 9), abs=0.035)
    assert forecast.samples.median() == pytest.approx(100, rel=0.15)  # the last count is about 25
    known = arrivals(cases[cases.report_date <= DAYS[-1]], time="onset", tally="day")
    assert_same(forecast, km.forecast(known, 1))


def test_each_places_revisions_are_learned_from_vintages():
    rows = [
        (week + pd.Timedelta(days=4 + 7 * lag), week, place, round(700 * share))
        for place, shares in {"prompt": [1], "slow": [0.5, 0.8, 1]}.items()
        for week in WEEKS[-12:]
        for lag, share in enumerate(shares)
    ]
    scenario = arrivals(pd.DataFrame(rows, columns=["as_of", "date", "place", "count"]), by="place")
    scenario["population"] = {"places": {"prompt": 10, "slow": 10}}
    scenario["parameters"]["speed"]["by"] = "place"
    forecast = km.forecast(scenario, 1, WEEKS[-1] + pd.Timedelta(days=4))
    assert forecast.data.completeness.tolist() == pytest.approx([1] * 6 + [0.8, 0.5], abs=0.01)
    assert forecast.samples.median("draw").values.ravel() == pytest.approx([700, 700], rel=0.08)


@pytest.mark.filterwarnings("ignore:.*did not follow")  # these models only show a statistic
@pytest.mark.parametrize(
    ("learn", "flow", "expected"),
    [
        (
            {"a": "first"},
            "a * 1000",
            lambda day: 1e4 * np.exp(0.5 * np.sin(2 * np.pi * 1029 / 365.25)),
        ),
        ({"a": "yearly"}, "a * 1000 / 365.25", lambda day: 1e4 * np.i0(0.5)),
        # Two earlier years, of which the mean is believed by two thirds.
        (
            {"a": "season", "b": "calendar"},
            "1e4 * exp(100 * (a + b))",
            lambda day: (
                1e4 * np.exp(100 * 2 / 3 * np.pi / 365.25 * np.cos(2 * np.pi * day / 365.25))
            ),
        ),
    ],
)
def test_statistics_of_a_yearly_wave(learn, flow, expected):
    middles = 7 * np.arange(len(WEEKS)) + 3.5
    counts = 7e4 * np.exp(0.5 * np.sin(2 * np.pi * middles / 365.25))
    scenario = arrivals(
        pd.DataFrame({"date": WEEKS, "count": counts.round()}), flow, {"a": 0, "b": 0}
    )
    scenario["fit"]["observe"]["count"] |= {"noise": "normal", "sd": 1}
    scenario["parameters"]["speed"] = 1
    found = km.forecast(scenario, 3, learn=learn).samples.median("draw").values.ravel()
    assert found / 7 == pytest.approx(expected(middles[-1] + 7 * np.arange(1, 4)), rel=0.035)
