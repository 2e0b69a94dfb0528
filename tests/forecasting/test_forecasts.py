"""Forecasts, against epidemics whose truth is known and posteriors that are exact."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from forecasting.outbreaks import FIRST_DAY, daily_onsets, table_of
from scipy import stats
from typer.testing import CliRunner

import kermack as km
from kermack.cli.commands import app
from kermack.forecasting.hubverse import LEVELS

WEEKS = table_of(daily_onsets(np.full((70, 2), 1.1), np.random.default_rng(1), 30), 7)
ONE = WEEKS[WEEKS.place == "p0"].drop(columns="place")
SMALL = {"size": 10**7, "particles": 300}
ARRIVALS = {
    "model": {"compartments": ["X"], "transitions": {"arrival": {"to": "X", "flow": "speed"}}},
    "parameters": {"speed": 5},
    "population": {"size": 1},
    "simulation": {"engine": "euler", "dt": 1, "seed": 1},
    "fit": {
        "data": {"time": list(range(1, 13)), "seen": [7, 4, 9, 6, 5, 8, 11, 6, 7, 5, 9, 7]},
        "observe": {"seen": {"value": "arrival", "noise": "poisson"}},
        "priors": {"speed": {"dist": "uniform", "low": 1, "high": 20}},
        "method": "likelihood",
    },
}


def quantile(forecast, level, **picked):
    table = forecast.quantiles
    for name, value in {"output_type_id": level, **picked}.items():
        table = table[table[name] == value]
    return table.value.to_numpy()


@pytest.mark.parametrize("speed", [5, {"walk": 5, "sd": 1e-6}], ids=["by a fit", "in the filter"])
def test_a_forecast_carries_the_uncertainty_of_its_parameters(speed):
    forecast = km.forecast(ARRIVALS | {"parameters": {"speed": speed}}, 30)
    totals = forecast.samples.sum("horizon").values.ravel()
    exact = stats.nbinom(1 + 84, 12 / (12 + 30))  # the gamma-Poisson predictive
    assert totals.mean() == pytest.approx(exact.mean(), rel=0.03)
    assert totals.std() == pytest.approx(exact.std(), rel=0.12)  # noise alone gives 0.54 of it


def test_the_90_percent_band_of_r_covers_the_truth_that_often():
    random, places = np.random.default_rng(2), 30
    log_r = [random.normal(0, 0.2, places)]
    for _ in range(84):
        log_r.append(0.96 * log_r[-1] + random.normal(0, 0.03, places))
    r = np.exp(log_r)
    table = table_of(daily_onsets(r[:-1], random), 7)
    table["cases"] = random.poisson(table.cases * random.gamma(40, 1 / 40, len(table)))
    found = km.forecast(table, 1, size={f"p{k}": 10**9 for k in range(places)}).effective_r
    truth = r[(found.date - FIRST_DAY).dt.days + 1, found.location.str[1:].astype(int)]
    assert ((found.low_90 <= truth) & (truth <= found.high_90)).mean() == pytest.approx(
        0.9, abs=0.07
    )
    assert np.corrcoef(found["median"], truth)[0, 1] > 0.7


def test_r_by_place_is_each_places_own_eigenvalue():
    contacts, betas = [[3, 1], [2, 2]], {"north": 0.1, "south": 0.02}
    data = {"time": [1, 2, 3] * 2, "place": ["north"] * 3 + ["south"] * 3, "ill": [5] * 6}
    scenario = {
        "model": "sir",
        "parameters": {"beta": betas, "gamma": 0.25},
        "population": {
            "places": dict.fromkeys(betas, 3e9),
            "groups": {"young": 2, "old": 1},
            "contacts": contacts,
        },
        "initial": {"I": 10},
        "fit": {
            "data": data,
            "by": "place",
            "observe": {"ill": {"value": "I", "noise": "poisson"}},
        },
    }
    found = km.forecast(scenario, particles=100, engine="ode").effective_r.groupby("location")
    radius = max(np.linalg.eigvals(contacts))
    assert found["median"].last().to_dict() == pytest.approx(
        {k: x * 4 * radius for k, x in betas.items()}
    )


def test_strata_are_forecast_apart_and_share_their_places_r():
    """Half of each place is half as susceptible, so R is 3/4 of beta over gamma."""
    betas, risks = {"north": 0.5, "south": 0.2}, {"low": 0.5, "high": 1}
    rates = {f"{p}/{k}": 1e6 * beta * x / 2 for p, beta in betas.items() for k, x in risks.items()}

    def new_cases(group, day):
        growth = 0.75 * betas[group.partition("/")[0]] - 0.25
        return rates[group] * np.exp(growth * day) * -np.expm1(-growth) / growth

    rows = [(day, *x.split("/"), round(new_cases(x, day))) for x in rates for day in (1, 2, 3)]
    infection = {"from": "S", "to": "I", "rate": "beta * susceptibility", "by": "I"}
    transitions = {"infection": infection, "recovery": {"from": "I", "to": "R", "rate": 0.25}}
    scenario = {
        "model": {"compartments": list("SIR"), "transitions": transitions},
        "parameters": {"beta": betas, "susceptibility": {"by": "risk", "values": risks}},
        "population": {
            "places": dict.fromkeys(betas, 1e13),
            "strata": {"risk": {"low": 0.5, "high": 0.5}},
        },
        "initial": {"I": 2e6},
        "fit": {
            "data": pd.DataFrame(rows, columns=["time", "place", "risk", "cases"]),
            "by": ["place", "risk"],
            "observe": {"cases": {"value": "infection", "noise": "poisson"}},
        },
    }
    forecast = km.forecast(scenario, 2, particles=100, engine="ode")
    for group in rates:
        expected = [new_cases(group, day) for day in (4, 5)]
        assert quantile(forecast, 0.5, location=group) == pytest.approx(expected, rel=0.005)
    r = forecast.effective_r.groupby("location")["median"].last()
    assert r.to_dict() == pytest.approx({"north": 1.5, "south": 0.6}, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*did not follow")
def test_only_a_walk_in_transmission_makes_up_for_a_long_step():
    def forecast(**parameters):
        observe = {"in_bed": {"value": "seen * I", "noise": "poisson"}}
        data = {"time": [1, 2, 3], "in_bed": [3, 8, 26]}
        scenario = {
            "model": {"compartments": list("SIR"), "transitions": transitions},
            "parameters": {"beta": 1.7, "seen": 1} | parameters,
            "population": {"size": 763},
            "initial": {"I": 3},
            "simulation": {"engine": "binomial", "dt": 1, "seed": 1},
            "fit": {"data": data, "observe": observe},
        }
        return km.forecast(scenario, particles=200)

    transitions = {
        "infection": {"from": "S", "to": "I", "rate": "beta", "by": "I"},
        "recovery": {"from": "I", "to": "R", "rate": 0.45},
    }
    forecast(beta={"walk": 1.7, "sd": 0.1})
    with pytest.warns(km.KermackWarning, match="the step dt = 1 raises R0"):
        forecast(seen={"walk": 1, "sd": 0.1})
    transitions["recovery"] = {"from": "I", "to": "R", "duration": {"dist": "fixed", "value": 60}}
    with pytest.warns(km.KermackWarning, match="stages"):
        forecast(beta={"walk": 1.7, "sd": 0.1})


def test_an_alternative_acts_from_the_end_of_the_data():
    halved = {"interventions": [{"parameter": "speed", "factor": 0.1, "start": 14}]}
    scenario = ARRIVALS | {"alternatives": {"cut": halved, "stopped": {"parameters": {"speed": 0}}}}
    fitted = km.fit(scenario)
    usual, cut = (km.forecast(fitted, alternative=name).samples.values for name in (None, "cut"))
    assert np.array_equal(usual[:, :, :2], cut[:, :, :2])
    assert cut[:, :, 2:].mean() == pytest.approx(0.1 * usual[:, :, 2:].mean(), rel=0.12)
    assert not km.forecast(fitted, alternative="stopped").quantiles.value.any()


def test_combine_averages_the_members_quantiles():
    scenario = ARRIVALS | {"alternatives": {"fast": {"parameters": {"speed": 1000}}}}
    alone, both = (km.forecast(scenario, 1, combine=combine) for combine in (False, True))
    expected = (alone.quantiles.value + stats.poisson(1000).ppf(LEVELS)) / 2
    assert both.quantiles.value.to_numpy() == pytest.approx(expected, abs=4)
    assert both.members == ["baseline", "fast"]


def test_a_stochastic_model_carries_on_from_its_filtered_state():
    forecast = km.forecast("boarding-school", 2, "1978-01-31", particles=100)
    assert km.score(forecast, {"date": ["1978-02-01"], "in_bed": [68]}).covered_95.item()
    first, *_, last = forecast.effective_r["median"]
    assert last < 1 < 3 < first
    kept = {"alternatives": {"kept in": {"parameters": {"gamma": 0}}}, "alternative": "kept in"}
    assert (
        km.forecast("boarding-school", 2, "1978-01-31", particles=100, **kept).samples.median()
        > 110
    )


def test_a_backtest_is_the_forecast_of_each_day_for_any_number_of_workers():
    days = ["2024-02-11", "2024-02-25"]
    tested = km.backtest(ONE, days, workers=2, **SMALL)
    each = [km.forecast(ONE, as_of=day, workers=1, **SMALL).quantiles for day in days]
    pd.testing.assert_frame_equal(tested.quantiles, pd.concat(each, ignore_index=True))
    assert tested.scores.observed.tolist() == [*ONE.cases[-4:], *ONE.cases[-2:]]
    assert tested.scores.wis.tolist() == km.score(tested, ONE).wis.tolist()
    assert (tested.scores.baseline_wis > 0).all()


def test_a_saved_forecast_reads_back_whole(tmp_path):
    tested = km.backtest(WEEKS, ["2024-02-25"], size={"p0": 10**7, "p1": 10**7}, particles=300)
    tested.save(tmp_path / "tested.nc")
    read = km.read(tmp_path / "tested.nc")
    for name in ("quantiles", "effective_r", "data", "scores"):
        pd.testing.assert_frame_equal(getattr(read, name), getattr(tested, name))
    assert read.samples.equals(tested.samples)
    assert read.summary() == tested.summary()
    assert read.scenario.parameters == tested.scenario.parameters


def test_the_command_writes_a_report_and_a_scenario_that_gives_it_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = table_of(daily_onsets(np.full((28, 1), 0.6), np.random.default_rng(1), 3000))
    days.assign(cases=["lost", *days.cases[1:]]).to_csv("cases.csv", index=False)
    options = ["--size", "60,000,000", "--particles", "300", "--set", "generation_time=4"]
    options += ["--set", "missing=lost"]
    done = CliRunner().invoke(app, ["forecast", "cases.csv", *options])
    assert done.exit_code == 0, done.output
    assert "Cases are very likely falling: R is 0." in done.output
    assert "The forecast of cases for 29 Jan 2024 is" in done.output
    assert "How this method did lately" in Path("cases-forecast/report.html").read_text("utf-8")
    again = CliRunner().invoke(app, ["forecast", "cases-forecast/scenario.yaml", "--json"])
    assert json.loads(again.stdout) == json.loads(Path("cases-forecast/summary.json").read_text())
    assert json.loads(again.stdout)["assumed"]["generation_time"] == 4


@pytest.mark.filterwarnings("ignore:.*did not follow")
def test_flusight_gives_what_the_hub_asks_for(shared_data):
    tasks = shared_data / "flusight" / "tasks.json"
    forecast = km.forecast("flusight", as_of="2024-01-10", particles=100, combine=False)
    table = forecast.quantiles.astype(str)
    (task,) = (
        task
        for task in json.loads(tasks.read_text())["rounds"][0]["model_tasks"]
        if task["task_ids"]["target"]["optional"] == ["wk inc flu hosp"]
    )
    assert set(table) == {*task["task_ids"], "output_type", "output_type_id", "value"}
    for name, allowed in task["task_ids"].items():
        assert set(table[name]) <= set(map(str, allowed["optional"])), name
    levels = [str(x) for x in task["output_type"]["quantile"]["output_type_id"]["required"]]
    assert table.output_type_id.tolist() == levels * 52 * 4
    assert set(table.reference_date) == {"2024-01-13"}
    values = forecast.quantiles.value.to_numpy().reshape(-1, 23)
    assert (np.diff(values, prepend=0) >= 0).all()


def test_zeros_give_a_small_forecast_and_no_verdict():
    forecast = km.forecast(ONE.assign(cases=0), **SMALL)
    assert not quantile(forecast, 0.5).any()
    assert (quantile(forecast, 0.99) > 0).any()
    assert "too few cases to tell" in forecast._repr_html_()
    assert "for the week ending 17 Mar 2024 is 0" in forecast._repr_html_()


def test_a_count_that_the_model_cannot_follow_is_warned_of():
    with pytest.warns(km.KermackWarning, match="follow cases to its last value, at 2024-03-10"):
        forecast = km.forecast(ONE.assign(cases=[*ONE.cases[:-1], 10**5]), **SMALL)
    assert forecast.astray == ["all"]
    assert "cannot tell the trend" in forecast._repr_html_()


@pytest.mark.filterwarnings("ignore:.*did not follow")
def test_places_that_share_a_prior_are_warned_of():
    table = table_of(
        daily_onsets(np.linspace([0.8] * 28, 1.3, 12).T, np.random.default_rng(1), 30), 7
    )
    scenario = ARRIVALS | {
        "parameters": {"speed": {"walk": "level", "sd": 0.3, "by": "place"}, "level": 30},
        "population": {"places": dict.fromkeys(table.place, 1)},
        "fit": {
            "priors": {"level": {"dist": "uniform", "low": 20, "high": 40}},
            "data": table,
            "by": "place",
            "observe": {"cases": ARRIVALS["fit"]["observe"]["seen"]},
        },
    }
    with pytest.warns(km.KermackWarning, match="only a few particles.*`by: place`"):
        km.forecast(scenario, particles=100)


def test_an_outbreak_after_zeros_is_followed():
    forecast = km.forecast(ONE.assign(cases=[0] * 6 + [40, 130, 300, 700]), **SMALL)
    assert quantile(forecast, 0.5)[0] > 700


def test_one_bad_place_does_not_stop_the_others():
    stale = WEEKS[WEEKS.place == "p0"][:-4].assign(place="stale")
    table = pd.concat([WEEKS, stale, ONE.assign(place="unknown", cases=3)])
    with pytest.warns(km.KermackWarning, match="no size for 'unknown'"):
        forecast = km.forecast(
            table, size=dict.fromkeys(["p0", "p1", "stale"], 10**7), particles=500
        )

    def width(place):
        return np.log(
            quantile(forecast, 0.9, location=place) / quantile(forecast, 0.1, location=place)
        )

    assert set(forecast.quantiles.location) == {"p0", "p1", "stale"}
    assert width("stale")[0] > width("p0")[1]  # five weeks past its data, against two


@pytest.mark.parametrize(
    ("table", "as_of"),
    [(ONE, "2024-04-01"), (ONE.assign(cases=ONE.cases.where(ONE.date < "2024-03-01")), None)],
)
def test_a_gap_at_the_end_is_warned_of(table, as_of):
    with pytest.warns(km.KermackWarning, match="so the forecast begins there"):
        km.forecast(table, as_of=as_of, **SMALL)


@pytest.mark.parametrize(
    ("source", "keywords", "message"),
    [
        (
            ONE[:2],
            SMALL,
            "^source: the data have 2 times with a value; a forecast needs at least 3",
        ),
        (ONE[["date"]], SMALL, "no column holds counts"),
        (ONE, SMALL | {"as_of": "2023-01-01"}, "was known by 2023-01-01"),
        (ONE, {}, "--size"),
        (ONE, {"size": "60m"}, "write it in full"),
        (ONE.rename(columns={"cases": "a"}).assign(b=1), SMALL, "name one of a, b"),
        (WEEKS, SMALL, "differ in place"),
        (ONE, SMALL | {"horizon": 0}, "whole number from 1"),
        (ONE, SMALL | {"horizn": 2}, "did you mean 'horizon'"),
        ("flatten-the-curve", {}, "no 'fit' section"),
        (ARRIVALS, {"window": 5}, "needs data with dates"),
        (ARRIVALS, {"learn": {"speed": "yearlly"}}, "did you mean 'yearly'"),
        (ARRIVALS, {"alternative": "cut"}, "unknown alternative"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(source, keywords, message):
    with pytest.raises(km.ScenarioError, match=message):
        km.forecast(source, **keywords)
